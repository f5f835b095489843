import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { JsonFault, JsonText } from '../../src/access/json-text.js';

const read = (text: string, foldsKeys = false) => new JsonText(Buffer.from(text), foldsKeys);
const view = (text: string, path: string[], foldsKeys = false) => {
  const json = read(text, foldsKeys);
  return path.reduce((value, key) => (value as Record<string, unknown>)[key], json.view(json.root, [path]));
};

describe('JSON text', () => {
  it('finds the elements that JSON.parse finds, however the document is spaced', () => {
    fc.assert(
      fc.property(fc.array(fc.jsonValue({ maxDepth: 4 })), fc.constantFrom('', '\t', ' \r\n'), (values, space) => {
        const text = `${space}${JSON.stringify(values, null, space)}${space}`;
        const json = read(text);
        expect(json.children(json.root).map((span) => JSON.parse(json.slice(span)))).toEqual(JSON.parse(text));
      }),
      { seed: 4, numRuns: 500 },
    );
  });

  it('finds each member of an object, whatever its key holds', () => {
    const keys = fc.string({
      unit: fc.constantFrom('"', '\\', 'a', ':', ',', '}', 'é', ' ', '__proto__'),
      maxLength: 4,
    });
    fc.assert(
      fc.property(fc.uniqueArray(keys, { minLength: 1 }), (names) => {
        const text = `{${names.map((name, index) => `${JSON.stringify(name)}: ${index}`).join()}}`;
        expect(names.map((name) => view(text, [name]))).toEqual(names.map((_, index) => index));
      }),
      { seed: 5, numRuns: 300 },
    );
  });

  it('answers any bytes with a document or its own error', () => {
    const nearlyJson = fc.string({
      unit: fc.constantFrom('[', ']', '{', '}', '"', '\\', ',', ':', '1', 'a', ' ', '\uFEFF'),
    });
    fc.assert(
      fc.property(
        fc.oneof(
          fc.uint8Array(),
          nearlyJson.map((text) => Buffer.from(text)),
        ),
        (bytes) => {
          try {
            const json = new JsonText(bytes, true);
            expect(json.slice(json.root)).toBe(json.text.trim());
          } catch (error) {
            expect(error).toBeInstanceOf(JsonFault);
          }
        },
      ),
      { seed: 6, numRuns: 3000 },
    );
  });

  it('rounds no number', () => {
    const numbers = [
      '9007199254740993',
      '1.50',
      '1e2',
      '0.30000000000000004',
      '1.00000000000000001',
      '1e-400',
      '1e400',
      '0.0',
    ];
    expect(numbers.map((text) => view(text, []))).toEqual([
      9007199254740993n,
      1.5,
      100,
      0.30000000000000004,
      NaN,
      NaN,
      NaN,
      0,
    ]);
  });

  it('refuses a repeated key only where it is read, in any escape, and in any case for a request', () => {
    expect(view('{"a":1,"b":1,"b":2,"A":3}', ['a'])).toBe(1);
    expect(() => view('{"a":{"b":1,"\\u0062":2}}', ['a', 'b'])).toThrow('repeats the key "b"');
    expect(() => view('{"ask":1,"Aſ\u212a":2}', ['ask'], true)).toThrow('another letter case');
  });
});
