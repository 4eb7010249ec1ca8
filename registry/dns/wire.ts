// dns-packet reads questions and writes records, but compresses no names. Messages are put together here
// from records that were written once, each with a pointer for its name, so that twice as many fit.
import packets, { type Answer } from 'dns-packet';

const RCODES = {
  NOERROR: 0,
  FORMERR: 1,
  SERVFAIL: 2,
  NXDOMAIN: 3,
  NOTIMP: 4,
  REFUSED: 5,
  BADVERS: 16,
};
export type Rcode = keyof typeof RCODES;

const HEADER_BYTES = 12;
const RESPONSE = 0x8000;
const OPCODE = 0x7800;
const POINTER = 0xc000;
const FARTHEST_POINTER = 0x3fff;
const LONGEST_LABEL = 63;
/** A pointer, type, class, TTL, length, priority, weight and port come before an SRV record's target. */
const SRV_TARGET_OFFSET = 18;
/** Type, class, TTL and length come between a record's name and its data. */
const RECORD_HEAD_BYTES = 10;
const OPT_TYPE = 41;
const PLAIN_UDP_BYTES = 512;
/** HAProxy's usual `accepted_payload_size`. It does not ask again over TCP. */
const LARGEST_UDP_BYTES = 8192;
const LARGEST_TCP_BYTES = 65_535;
/** A question and EDNS's options, padding included, are far smaller. */
export const LARGEST_QUERY_BYTES = 4096;

export interface Question {
  /** In lower case, with no final dot. */
  readonly name: string;
  readonly type: string;
  readonly isInternet: boolean;
}

interface Edns {
  readonly udpPayloadSize: number;
  readonly version: number;
}

export interface Query {
  readonly message: Buffer;
  /** Where the question ends, which is sent back byte for byte, in the asker's letter case. */
  readonly questionEnd: number;
  readonly edns: Edns | undefined;
  /** Or why there is none to answer. */
  readonly question: Question | Rcode;
}

export interface Reply {
  readonly rcode: Rcode;
  /** In the order in which they are sent, and read only as far as they fit. */
  readonly answers?: Iterable<ZoneRecord>;
  /** A whole SOA record, for a negative answer. */
  readonly authority?: Buffer;
}

export function encodeRecord(record: Answer): Buffer {
  return packets.encode({ answers: [record] }).subarray(HEADER_BYTES);
}

/** A record less its name. It is written when first sent, since an answer holds few of a large service's. */
export class ZoneRecord {
  /** The addresses of an SRV record's target. */
  readonly glue: readonly ZoneRecord[] | undefined;
  readonly #record: Answer;
  #bytes: Buffer | undefined;

  /** `record` has the root for its name, which is one byte. */
  constructor(record: Answer, glue?: readonly ZoneRecord[]) {
    this.#record = record;
    this.glue = glue;
  }

  get bytes(): Buffer {
    this.#bytes ??= encodeRecord(this.#record).subarray(1);
    return this.#bytes;
  }
}

/** Undefined for what must not be answered: a scrap, or a response, which could start a loop. */
export function readQuery(message: Buffer): Query | undefined {
  if (message.length < HEADER_BYTES || message.readUInt16BE(2) & RESPONSE) return undefined;
  const refusal = (question: Rcode): Query => ({
    message,
    questionEnd: HEADER_BYTES,
    edns: undefined,
    question,
  });
  if (message.readUInt16BE(2) & OPCODE) return refusal('NOTIMP');
  if (message.readUInt16BE(4) !== 1 || message.length > LARGEST_QUERY_BYTES) return refusal('FORMERR');
  try {
    const { labels, end } = measureName(message);
    const questionEnd = end + 4;
    const edns = findEdns(message, questionEnd);
    const withoutRecords = Buffer.from(message.subarray(0, questionEnd)).fill(0, 6, HEADER_BYTES);
    const [asked] = packets.decode(withoutRecords).questions ?? [];
    if (asked === undefined) return refusal('FORMERR');
    const query = { message, questionEnd, edns };
    if (edns !== undefined && edns.version > 0) return { ...query, question: 'BADVERS' };
    // A label that holds a dot would pass for two.
    if (asked.name.split('.').length !== labels) return { ...query, question: 'REFUSED' };
    const isInternet = asked.class === 'IN' || asked.class === 'ANY';
    return { ...query, question: { name: asked.name.toLowerCase(), type: asked.type, isInternet } };
  } catch {
    return refusal('FORMERR');
  }
}

function measureName(message: Buffer): { labels: number; end: number } {
  let labels = 0;
  let at = HEADER_BYTES;
  for (let length = message.readUInt8(at); length > 0; length = message.readUInt8(at)) {
    if (length > LONGEST_LABEL) throw new Error('A question has nothing to point back to.');
    labels++;
    at += length + 1;
  }
  return { labels, end: at + 1 };
}

/**
 * Steps over the records that follow the question. dns-packet is not shown them: it loses its place in one that
 * is cut short, and then spends a quarter of a second on the 130,000 that a header can promise.
 */
function findEdns(message: Buffer, questionEnd: number): Edns | undefined {
  let edns: Edns | undefined;
  let at = questionEnd;
  for (
    let left = message.readUInt16BE(6) + message.readUInt16BE(8) + message.readUInt16BE(10);
    left > 0;
    left--
  ) {
    at = afterName(message, at);
    if (message.readUInt16BE(at) === OPT_TYPE) {
      if (edns !== undefined) throw new Error('A query has one OPT record at most.');
      edns = { udpPayloadSize: message.readUInt16BE(at + 2), version: message.readUInt8(at + 5) };
    }
    at += RECORD_HEAD_BYTES + message.readUInt16BE(at + RECORD_HEAD_BYTES - 2);
  }
  if (at > message.length) throw new Error('The message is cut short.');
  return edns;
}

/** A name ends with an empty label or with a pointer, which is two bytes. */
function afterName(message: Buffer, start: number): number {
  let at = start;
  for (let length = message.readUInt8(at); length > 0; length = message.readUInt8(at)) {
    if (length > LONGEST_LABEL) return at + 2;
    at += length + 1;
  }
  return at + 1;
}

function optRecord(rcode: Rcode): Buffer {
  const extendedRcode = RCODES[rcode] >> 4;
  const rest = { ednsVersion: 0, flags: 0, flag_do: false, options: [] };
  return encodeRecord({
    type: 'OPT',
    name: '.',
    udpPayloadSize: LARGEST_QUERY_BYTES,
    extendedRcode,
    ...rest,
  });
}

const OPT = optRecord('NOERROR');
const BAD_VERSION_OPT = optRecord('BADVERS');
const draft = Buffer.alloc(LARGEST_TCP_BYTES);

function roomFor({ edns }: Query, transport: 'udp' | 'tcp'): number {
  const asked = Math.min(Math.max(edns?.udpPayloadSize ?? 0, PLAIN_UDP_BYTES), LARGEST_UDP_BYTES);
  return (transport === 'tcp' ? LARGEST_TCP_BYTES : asked) - (edns === undefined ? 0 : OPT.length);
}

/** What does not fit is left out. If that is an answer, the truncation bit says so. */
export function writeReply(query: Query, reply: Reply, transport: 'udp' | 'tcp'): Buffer {
  const { message, questionEnd, edns } = query;
  const { rcode, answers = [], authority } = reply;
  const room = roomFor(query, transport);
  let end = message.copy(draft, 0, 0, questionEnd);
  const append = ({ bytes }: ZoneRecord, nameAt: number): void => {
    draft.writeUInt16BE(POINTER | nameAt, end);
    draft.set(bytes, end + 2);
    end += 2 + bytes.length;
  };

  const counts = { answers: 0, authorities: 0, additionals: 0 };
  const glued: [targetAt: number, glue: readonly ZoneRecord[]][] = [];
  let isTruncated = false;
  for (const record of answers) {
    isTruncated = end + 2 + record.bytes.length > room;
    if (isTruncated) break;
    if (record.glue !== undefined) glued.push([end + SRV_TARGET_OFFSET, record.glue]);
    append(record, HEADER_BYTES);
    counts.answers++;
  }
  if (authority !== undefined && end + authority.length <= room) {
    end += authority.copy(draft, end);
    counts.authorities++;
  }
  const sent = new Set<readonly ZoneRecord[]>();
  for (const [targetAt, glue] of glued) {
    if (sent.has(glue)) continue;
    if (targetAt > FARTHEST_POINTER || glue.reduce((sum, { bytes }) => sum + 2 + bytes.length, end) > room)
      break;
    for (const record of glue) append(record, targetAt);
    counts.additionals += glue.length;
    sent.add(glue);
  }
  if (edns !== undefined) {
    end += (rcode === 'BADVERS' ? BAD_VERSION_OPT : OPT).copy(draft, end);
    counts.additionals++;
  }

  const echoed = message.readUInt16BE(2) & (OPCODE | packets.RECURSION_DESIRED | packets.CHECKING_DISABLED);
  const authoritative = rcode === 'NOERROR' || rcode === 'NXDOMAIN' ? packets.AUTHORITATIVE_ANSWER : 0;
  const truncated = isTruncated ? packets.TRUNCATED_RESPONSE : 0;
  draft.writeUInt16BE(RESPONSE | echoed | authoritative | truncated | (RCODES[rcode] & 0xf), 2);
  draft.writeUInt16BE(questionEnd > HEADER_BYTES ? 1 : 0, 4);
  draft.writeUInt16BE(counts.answers, 6);
  draft.writeUInt16BE(counts.authorities, 8);
  draft.writeUInt16BE(counts.additionals, 10);
  return Buffer.from(draft.subarray(0, end));
}
