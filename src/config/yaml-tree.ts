import { type Alias, isAlias, isMap, isScalar, type ParsedNode, type Scalar, type YAMLMap } from 'yaml';
import { scalarOffset } from './scalar-offset.js';
import type { Entry, Tree } from './tree.js';
import { ALIAS, BRACE, type Fault, ODD_SPACE, parseYaml, QUOTE_IT, TAG } from './yaml-syntax.js';

/** How much all aliases together may repeat, counted as if it were written out. */
export const MAX_ALIASED_BYTES = 1024 ** 2;

const STANDARD_TAG = /^tag:yaml\.org,2002:(str|int|float|bool|null|map|seq)$/;
const COMMENT = `YAML reads an unquoted # after a space as the start of a comment. If it is part of the value, put the whole value in quotes`;

/** The tree of a YAML text, with aliases and merge keys resolved. There is none if its structure is in doubt. */
export function treeOfYaml(source: string): { tree: Tree | undefined; faults: readonly Fault[] } {
  const { document, text, faults } = parseYaml(source);
  if (!document) return { tree: undefined, faults };
  const builder = new TreeBuilder(source, text);
  const tree = builder.build(document.contents);
  return { tree: builder.overLimit ? undefined : tree, faults: [...faults, ...builder.faults] };
}

class TreeBuilder {
  readonly faults: Fault[] = [];
  overLimit = false;
  private readonly anchors = new Map<string, { tree: Tree; bytes: number }>();
  private aliasedBytes = 0;

  /** `parsedText` differs from `source` where a value that lacks its quotes was blanked out. */
  constructor(
    private readonly source: string,
    private readonly parsedText: string,
  ) {}

  build(node: ParsedNode | null): Tree {
    if (!node) return { kind: 'empty' };
    const [at, end] = node.range;
    if (isAlias(node)) return this.alias(node, at);
    if (node.tag && !STANDARD_TAG.test(node.tag)) {
      const mark = this.source.lastIndexOf('!', at);
      return this.fault(this.source[mark - 1] === '!' ? mark - 1 : mark, TAG);
    }

    const aliasedBefore = this.aliasedBytes;
    let tree: Tree;
    if (isScalar(node)) tree = this.scalar(node);
    else if (isMap(node)) tree = this.map(node);
    else tree = { kind: 'list', at, items: node.items.map((item) => this.build(item)) };
    if (node.anchor) this.anchors.set(node.anchor, { tree, bytes: end - at + this.aliasedBytes - aliasedBefore });
    return tree;
  }

  private alias({ source: name }: Alias, at: number): Tree {
    const anchor = this.anchors.get(name);
    if (!anchor) return this.fault(at, ALIAS);
    this.aliasedBytes += anchor.bytes;
    if (this.aliasedBytes <= MAX_ALIASED_BYTES) return anchor.tree;
    if (this.overLimit) return { kind: 'broken', at };
    this.overLimit = true;
    return this.fault(at, `aliases repeat over ${MAX_ALIASED_BYTES / 1024 ** 2} MB of this file. Use fewer of them`);
  }

  private scalar(node: Scalar.Parsed): Tree {
    const { source: text, value, range } = node;
    const [at, end] = range;
    const offsetOf = (index: number): number => scalarOffset(this.source, node, index);
    if (node.type !== 'PLAIN') return { kind: 'scalar', at, text, value, quoted: true, offsetOf };

    if (this.source.slice(at, end) !== this.parsedText.slice(at, end)) return { kind: 'broken', at };
    if (text === '' && node.anchor) {
      return this.fault(this.source.lastIndexOf('&', at), `YAML reads an unquoted & as an anchor. ${QUOTE_IT}`);
    }
    if (/^[“”„‘’]/.test(text)) return this.fault(at, 'YAML does not take typographic quotes as quotes. Type " or \'');
    const oddSpace = /(?<=^|^-|:)[\u00A0\u2000-\u200B\u3000\uFEFF]|[\u00A0\u200B]$/.exec(text);
    if (oddSpace) return this.fault(at + oddSpace.index, ODD_SPACE);

    const cut = /^[ \t]*#[^\s#]/.test(this.source.slice(end, end + 80));
    const hint = cut ? COMMENT : undefined;
    if (value !== null) return { kind: 'scalar', at, text, value, cut, hint, offsetOf };
    const asNull = 'YAML reads null and ~ as no value. If you mean that text, put it in quotes';
    return text === '' ? { kind: 'empty', at, cut, hint } : { kind: 'empty', at, hint: asNull };
  }

  private map(node: YAMLMap.Parsed): Tree {
    const at = node.range[0];
    if (this.source.startsWith('{{', at)) {
      return this.fault(at, `YAML reads an unquoted {{ placeholder }} as a map. ${QUOTE_IT}, or render the template`);
    }
    const entries = new Map<string, Entry>();
    const merged: Tree[] = [];
    for (const pair of node.items) {
      const key = this.build(pair.key);
      const value = this.build(pair.value);
      const keyAt = pair.key?.range[0] ?? at;
      if (key.kind === 'broken') continue;
      if (key.kind !== 'scalar') {
        this.fault(keyAt, 'a key must be a name. If this is a value, put it in quotes');
      } else if (pair.value === null && key.text.includes(':')) {
        this.fault(keyAt, 'YAML needs a space after the colon that ends a key. Add one');
      } else if (pair.value === null) {
        // Never named in the message: it may be the rest of a password.
        if (node.items.length === 1) return this.fault(at, BRACE);
        this.fault(keyAt, `this has no "key:" before it. Inside { }, a comma ends a value. ${QUOTE_IT}, or in [ ]`);
      } else if (key.text === '<<' && !key.quoted) {
        merged.push(...(value.kind === 'list' ? value.items : [value]));
      } else if (entries.has(key.text)) {
        this.fault(keyAt, `the key "${key.text}" is repeated in this map. Keep one, or join the two`);
      } else {
        entries.set(key.text, { keyAt, value });
      }
    }
    for (const other of merged) {
      if (other.kind === 'map') {
        for (const [key, entry] of other.entries) if (!entries.has(key)) entries.set(key, entry);
      } else if (other.kind !== 'broken') {
        this.fault(other.at ?? at, 'the merge key << takes a map or a list of maps, as in <<: *defaults');
      }
    }
    return { kind: 'map', at, entries };
  }

  private fault(at: number, message: string): Tree {
    this.faults.push({ at, message });
    return { kind: 'broken', at };
  }
}
