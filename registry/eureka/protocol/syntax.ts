import type { Fields } from '../../../core/eureka/write.js';
import { escapeText } from '../../../core/eureka/xml-text.js';
import { writeXml } from '../../../core/eureka/xml-write.js';

type Brackets = readonly [open: string, close: string];

/** How JSON or XML spells Eureka's documents, in parts small enough to write a list bit by bit. */
export interface Syntax {
  readonly mediaType: string;
  /** Goes between the items of a list. */
  readonly separator: string;
  /** Around a lone application. */
  readonly applicationRoot: Brackets;
  readonly closeApplication: string;
  openApplication(name: string): string;
  applicationsRoot(version: number, hashcode: string): Brackets;
  listedInstance(fields: Fields): string;
  document(root: string, fields: Fields): string;
  error(message: string): string;
}

export const JSON_SYNTAX: Syntax = {
  mediaType: 'application/json',
  separator: ',',
  applicationRoot: ['{"application":', '}'],
  closeApplication: ']}',
  openApplication: (name) => `{"name":${JSON.stringify(name)},"instance":[`,
  applicationsRoot: (version, hashcode) => [
    `{"applications":{"versions__delta":"${version}","apps__hashcode":"${hashcode}","application":[`,
    ']}}',
  ],
  listedInstance: (fields) => JSON.stringify(fields),
  document: (root, fields) => JSON.stringify({ [root]: fields }),
  error: (message) => `{"error": ${JSON.stringify(message)}}`,
};

export const XML_SYNTAX: Syntax = {
  mediaType: 'application/xml',
  separator: '',
  applicationRoot: ['', ''],
  closeApplication: '</application>',
  openApplication: (name) => `<application><name>${escapeText(name)}</name>`,
  applicationsRoot: (version, hashcode) => [
    `<applications><versions__delta>${version}</versions__delta><apps__hashcode>${hashcode}</apps__hashcode>`,
    '</applications>',
  ],
  listedInstance: (fields) => writeXml('instance', fields),
  document: writeXml,
  error: (message) => writeXml('error', { message }),
};

/** Prometheus and py-eureka-client state no preference, and can only read XML. */
export function syntaxFor(accept: string | undefined): Syntax {
  return accept?.includes('json') ? JSON_SYNTAX : XML_SYNTAX;
}
