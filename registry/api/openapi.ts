import { STATUS_CODES } from 'node:http';
import { z } from 'zod';
import { describeDocuments } from './documents.js';
import type { Operation } from './operation.js';

const SCHEMAS = '#/components/schemas/';

/** A schema inside an OpenAPI document names no dialect and has no address of its own. */
function embedded({ $schema: _dialect, $id: _address, ...schema }: Record<string, unknown>): object {
  return schema;
}

function content(answer: Operation['answers'][number]): object | undefined {
  if (answer === 'nothing') return undefined;
  if (answer === 'events') return { 'text/event-stream': { schema: { type: 'string' } } };
  return { 'application/json': { schema: { $ref: SCHEMAS + answer } } };
}

function requestBody(body: z.ZodType): object {
  const schema = z.toJSONSchema(body, {
    io: 'input',
    unrepresentable: 'any',
    override: ({ jsonSchema }) => {
      // A default that another field can change is applied after parsing, so zod does not know it.
      if (jsonSchema.usualDefault !== undefined) jsonSchema.default = jsonSchema.usualDefault;
      delete jsonSchema.usualDefault;
      // Settings values carry a hint for error messages, which is no JSON Schema keyword.
      delete jsonSchema.expected;
    },
  });
  return { required: true, content: { 'application/json': { schema: embedded(schema) } } };
}

function describeOperation({ name, url, need, summary, query = {}, body, answers }: Operation): object {
  const schema = { type: 'string' };
  const responses = Object.entries(answers).map(([status, answer]) => [
    status,
    { description: STATUS_CODES[status], content: content(answer) },
  ]);
  return {
    operationId: name,
    summary,
    description: `Access needed: ${need}.`,
    security: need === 'nothing' ? [] : undefined,
    parameters: [
      ...Array.from(url.matchAll(/:(\w+)/g), ([, key]) => ({
        name: key,
        in: 'path',
        required: true,
        schema,
      })),
      ...Object.entries(query).map(([key, description]) => ({ name: key, in: 'query', description, schema })),
    ],
    requestBody: body && requestBody(body),
    responses: {
      ...Object.fromEntries(responses),
      default: { description: 'A refusal', content: content('Error') },
    },
  };
}

function describeSchemas(): object {
  const named = z.registry<{ id: string }>();
  for (const [id, schema] of Object.entries(describeDocuments())) named.add(schema, { id });
  // As inputs, objects stay open to the fields that later versions add.
  const { schemas } = z.toJSONSchema(named, { io: 'input', uri: (id) => SCHEMAS + id });
  return Object.fromEntries(Object.entries(schemas).map(([id, schema]) => [id, embedded(schema)]));
}

export function openApiDocument(operations: readonly Operation[]): object {
  const paths: Record<string, object> = {};
  for (const operation of operations) {
    const path = operation.url.replace(/:(\w+)/g, '{$1}');
    paths[path] = { ...paths[path], [operation.method.toLowerCase()]: describeOperation(operation) };
  }
  return {
    openapi: '3.1.0',
    info: { title: 'Waypost registry', version: '1' },
    security: [{}, { basic: [] }, { bearer: [] }],
    paths,
    components: {
      schemas: describeSchemas(),
      securitySchemes: {
        basic: { type: 'http', scheme: 'basic' },
        bearer: { type: 'http', scheme: 'bearer' },
      },
    },
  };
}
