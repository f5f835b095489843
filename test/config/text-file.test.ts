import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readTextFile } from '../../src/config/text-file.js';
import { scratch } from '../support/scratch.js';

const TEXT = 'name: Jörg\ntitle: Дима 🔑\n';
const read = (content: string | Buffer, limit?: number) => readTextFile(join(scratch({ f: content }), 'f'), limit);

test.each([
  ['a byte-order mark', `\uFEFF${TEXT}`],
  ['CRLF', TEXT.replaceAll('\n', '\r\n')],
  ['CR', TEXT.replaceAll('\n', '\r')],
  ['UTF-16LE', Buffer.from(`\uFEFF${TEXT}`, 'utf16le')],
  ['UTF-16BE', Buffer.from(`\uFEFF${TEXT}`, 'utf16le').swap16()],
  ['UTF-16LE and no mark', Buffer.from(TEXT, 'utf16le')],
  ['UTF-16BE and no mark', Buffer.from(TEXT, 'utf16le').swap16()],
])('a file with %s reads like a clean one', (_, content) => {
  expect(read(content)).toBe(TEXT);
});

test('a legacy code page is named, with the place of its first character', () => {
  expect(() => read(Buffer.from('a: 1\r\nname: Jörg', 'latin1'))).toThrow(
    /f:2:8: .*legacy code page.*Save it as UTF-8/,
  );
});

test('a binary file and UTF-16 that is cut off are refused', () => {
  expect(() => read(Buffer.from([0x50, 0x4b, 3, 4, 0, 0]))).toThrow('is not text');
  expect(() => read(Buffer.from('\uFEFFab', 'utf16le').subarray(0, 5))).toThrow('is not text');
});

test('a file may be as large as the limit and no larger', () => {
  expect(read('12345', 5)).toBe('12345');
  expect(() => read('123456', 5)).toThrow('larger than the limit of 5 bytes');
});

test('a missing file and a folder are told apart', () => {
  expect(() => readTextFile(join(scratch(), 'none'))).toThrow('none does not exist');
  expect(() => readTextFile(scratch())).toThrow('is a folder');
});
