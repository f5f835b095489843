import { stringify } from 'yaml';
import type { ZodType } from 'zod';
import { alternatives, type MapShape, type Shape, shapeOf } from './shape.js';

/** A map with this many plain keys or fewer is shown in its parent's table. */
const MAX_INLINE_KEYS = 3;
const FORMATS: Record<string, string> = {
  duration: 'duration',
  size: 'size',
  'file-path': 'file',
  'file-or-url': 'file, path or URL',
  'database-url': 'URL',
};
const START = '<!-- The tables from here on are written by `npm run reference`. Edit the schemas in src/. -->';
const END = '<!-- End of the generated tables. -->';

/** The keys of a map, and how they are reached from the key that holds it: ``, `[]` or `.<name>`. */
interface Keys {
  readonly suffix: string;
  readonly fields: MapShape['fields'];
}

interface Section extends Keys {
  readonly path: string;
}

/** `page` with the tables for `schema` between its two markers. */
export function withReference(page: string, schema: ZodType): string {
  const [start, end] = [page.indexOf(START), page.indexOf(END)];
  if (start < 0 || end < start) throw new Error(`The page needs these two lines:\n${START}\n${END}`);
  return `${page.slice(0, start)}${START}\n\n${renderReference(schema)}\n\n${page.slice(end)}`;
}

/** Markdown: one table for each map. A map that is used twice is shown once and linked to. */
export function renderReference(schema: ZodType): string {
  const shown = new Map<string, string>();

  function section({ path, fields }: Section): string[] {
    const below: Section[] = [];
    const rows = [...fields].flatMap(([key, shape]) => row(key, shape, path, below));
    const heading = path ? `${path.includes('.') ? '###' : '##'} \`${path}\`` : '## Top level';
    const table = ['| Key | Value | Default | Meaning |', '|---|---|---|---|', ...rows].join('\n');
    return [heading, table, ...below.flatMap(section)];
  }

  function row(key: string, shape: Shape, parent: string, below: Section[]): string[] {
    const keys = keysOf(shape);
    const inline =
      keys && parent !== '' && keys.fields.size <= MAX_INLINE_KEYS && ![...keys.fields.values()].some(keysOf);
    let target: string | undefined;
    if (keys && !inline) {
      const signature = JSON.stringify(keys.fields, (_, value) => (value instanceof Map ? [...value] : value));
      target = shown.get(signature);
      if (target === undefined) {
        target = `${parent ? `${parent}.` : ''}${key}${keys.suffix}`;
        shown.set(signature, target);
        below.push({ ...keys, path: target });
      }
    }
    const cells = [`\`${key}\``, kindOf(shape, target), defaultOf(shape), escapeText(shape.description ?? '')];
    const own = `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;
    if (!inline) return [own];
    return [
      own,
      ...[...keys.fields].flatMap(([name, field]) => row(`${key}${keys.suffix}.${name}`, field, parent, below)),
    ];
  }

  return section({ path: '', suffix: '', fields: keysOf(shapeOf(schema))?.fields ?? new Map() }).join('\n\n');
}

function keysOf(shape: Shape): Keys | undefined {
  const found = alternatives(shape).flatMap((option): Keys[] => {
    if (option.kind === 'map' && option.fields.size > 0) return [{ suffix: '', fields: option.fields }];
    const inner = option.kind === 'list' ? option.item : option.kind === 'map' ? option.rest : undefined;
    const keys = inner && keysOf(inner);
    return keys ? [{ ...keys, suffix: `${option.kind === 'list' ? '[]' : '.<name>'}${keys.suffix}` }] : [];
  });
  if (found.length < 2) return found[0];
  // Of several maps only one is given, so a key is required only if all of them have it.
  const entries = found.flatMap(({ fields }) => [...fields]);
  const inAll = (key: string): boolean => found.every(({ fields }) => fields.get(key)?.required);
  return {
    suffix: found[0]?.suffix ?? '',
    fields: new Map(entries.map(([key, field]) => [key, { ...field, required: inAll(key) }])),
  };
}

function kindOf(shape: Shape, target: string | undefined): string {
  switch (shape.kind) {
    case 'text':
      return FORMATS[shape.format ?? ''] ?? 'text';
    case 'choice':
      return shape.values.map((value) => `\`${value}\``).join(', ');
    case 'list':
      return `list of ${kindOf(shape.item, target).replace(/^(\[?map|file|number)\b/, '$1s')}`;
    case 'map':
      if (shape.fields.size === 0 && shape.rest) return `names to ${kindOf(shape.rest, target)}`;
      return target ? `[map](#${target.toLowerCase().replace(/[^\w-]/g, '')})` : 'map';
    case 'either':
      return [...new Set(shape.options.map((option) => kindOf(option, target)))].join(' or ');
    default:
      return shape.kind;
  }
}

function defaultOf({ required, default: value }: Shape): string {
  if (required) return '**required**';
  if (value === undefined) return '';
  const text = stringify(value, { collectionStyle: 'flow', lineWidth: 0, flowCollectionPadding: false }).trim();
  return text === '{}' || text === '[]' ? '' : `\`${text}\``;
}

/** Descriptions are plain text, apart from `code`. */
function escapeText(text: string): string {
  return text
    .replace(/\s*\n\s*/g, ' ')
    .replace(/`[^`]*`|[\\*<$]/g, (match) => (match.length > 1 ? match : `\\${match}`));
}
