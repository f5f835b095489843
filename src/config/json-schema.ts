import type { ZodType } from 'zod';
import { alternatives, type Choice, type MapShape, meaningOfEmpty, type Shape, shapeOf } from './shape.js';

type JsonSchema = Record<string, unknown>;

/** The loader converts these, so editors must let them pass. */
const SPELLINGS = {
  variable: { type: 'string', pattern: '\\$\\{' },
  number: { type: 'string', pattern: '^[-+]?\\d+(\\.\\d+)?$' },
  true: { type: 'string', pattern: '^([Tt][Rr][Uu][Ee]|[Yy][Ee][Ss]|[Oo][Nn])$' },
  false: { type: 'string', pattern: '^([Ff][Aa][Ll][Ss][Ee]|[Nn][Oo]|[Oo][Ff][Ff])$' },
};
const QUANTITY = { type: 'string', pattern: '^\\d+(\\.\\d+)? ?[A-Za-z]{1,2}$' };

/**
 * The JSON Schema (draft 7, which editors know best) of what the loader takes for `schema`. It checks keys and kinds
 * of values, and leaves the rest to the loader. zod's own generator would refuse all that the loader forgives.
 */
export function toJsonSchema(schema: ZodType, title: string): JsonSchema {
  const definitions = new Definitions();
  const root = describe(shapeOf(schema), 'configuration', definitions, true);
  return { $schema: 'http://json-schema.org/draft-07/schema#', title, ...root, definitions: definitions.byName };
}

/** Each map is written once, however often it is used. */
class Definitions {
  readonly byName: Record<string, JsonSchema> = { ...SPELLINGS };
  private readonly names = new Map<string, string>();

  add(wanted: string, schema: JsonSchema): JsonSchema {
    const text = JSON.stringify(schema);
    let name = this.names.get(text);
    if (name === undefined) {
      name = wanted;
      for (let count = 2; Object.hasOwn(this.byName, name); count++) name = `${wanted}${count}`;
      this.names.set(text, name);
      this.byName[name] = schema;
    }
    return reference(name);
  }
}

function reference(name: string): JsonSchema {
  return { $ref: `#/definitions/${name}` };
}

function describe(shape: Shape, name: string, definitions: Definitions, mayBeEmpty: boolean): JsonSchema {
  const forms = [...formsOf(shape, name, definitions), ...(mayBeEmpty ? [{ type: 'null' }] : [])];
  const anyOf = [...new Map(forms.map((form) => [JSON.stringify(form), form])).values()];
  return { description: shape.description, default: shape.default, anyOf };
}

function formsOf(shape: Shape, name: string, definitions: Definitions): JsonSchema[] {
  switch (shape.kind) {
    case 'any':
      return [{}];
    case 'text':
      if (shape.format === 'duration' || shape.format === 'size') return [QUANTITY, reference('variable')];
      return [{ type: ['string', 'number', 'boolean'] }];
    case 'number':
      return [{ type: shape.integer ? 'integer' : 'number' }, reference('number'), reference('variable')];
    case 'boolean':
      return choices([true, false]);
    case 'choice':
      return choices(shape.values);
    case 'list': {
      const single = formsOf(shape.item, name, definitions);
      return [{ type: 'array', items: { anyOf: single } }, ...single];
    }
    case 'map':
      return [definitions.add(name, mapOf(shape, name, definitions))];
    case 'either':
      return alternatives(shape).flatMap((option) => formsOf(option, name, definitions));
  }
}

function choices(values: readonly Choice[]): JsonSchema[] {
  const numeric = values.filter((value) => typeof value !== 'boolean' && /^\d+(\.\d+)?$/.test(String(value)));
  const flags = values.filter((value) => typeof value === 'boolean');
  return [
    { enum: [...new Set([...values, ...numeric.map(Number), ...numeric.map(String)])] },
    ...flags.map((flag) => reference(String(flag))),
    reference('variable'),
  ];
}

function mapOf({ fields, rest }: MapShape, name: string, definitions: Definitions): JsonSchema {
  const field = (shape: Shape, key: string): JsonSchema => {
    const meaning = meaningOfEmpty(shape);
    return describe(shape, key, definitions, meaning === 'on' || (meaning === 'absent' && !shape.required));
  };
  const required = [...fields].filter(([, shape]) => shape.required).map(([key]) => key);
  return {
    type: 'object',
    properties: Object.fromEntries([...fields].map(([key, shape]) => [key, field(shape, key)])),
    ...(required.length > 0 && { required }),
    additionalProperties: rest ? field({ ...rest, required: false }, `${name}Entry`) : false,
  };
}
