import { ConfigError, type ConfigProblem, type Position } from '../config/problem.js';
import { readTextFile } from '../config/text-file.js';
import type { Reply } from '../http/reply.js';
import { html, render, trusted } from './html.js';
import { FRAGMENT_SCRIPT } from './login.js';
import { PLACEHOLDERS, type Place, placeholderFault } from './placeholders.js';
import { hashSource, pageHeaders } from './policy.js';
import type { Theme } from './theme.js';
import type { LoginView } from './views.js';

export const MAX_TEMPLATE_BYTES = 1024 * 1024;

const PLACEHOLDER = /\{\{ *([A-Za-z][\w.-]{0,63}) *\}\}/g;
/** A comment, a whole script or style, or a tag. What is left open runs to the end, so nothing is scanned twice. */
const TOKEN =
  /<!--.*?(?:-->|$)|<(script|style)(?=[\s>])(?:[^>"']|"[^"]*"|'[^']*')*>(.*?)(?:<\/\1\s*>|$)|<\/?[a-z](?:=\s*"[^"]*"|=\s*'[^']*'|[^>])*>?/dgis;
const QUOTED_VALUE = /=\s*(?:"[^"]*"|'[^']*')/g;

/** A placeholder, and the stretch of the template that it replaces. */
interface Slot {
  readonly name: string;
  readonly start: number;
  readonly end: number;
  readonly place: Place;
}

/** Reads the user's own login page. Throws `ConfigError` with every misplaced or unknown placeholder. */
export function loadTemplate(file: string, theme: Theme): (view: LoginView) => Reply {
  const text = readTextFile(file, MAX_TEMPLATE_BYTES);
  const tokens = [...text.matchAll(TOKEN)];
  const slots = findSlots(text, tokens);
  const problems = slots.flatMap(({ name, place, start }): ConfigProblem[] => {
    const message = placeholderFault(name, place);
    return message ? [{ message, position: positionOf(file, text, start) }] : [];
  });
  if (problems.length > 0) throw new ConfigError(problems);

  // Without its hidden fields, a plain form would be refused as soon as CSRF tokens are switched on.
  const formStart = endOfLoginFormTag(tokens);
  if (formStart !== undefined && !slots.some(({ name }) => name === 'hiddenFields')) {
    slots.push({ name: 'hiddenFields', start: formStart, end: formStart, place: 'text' });
    slots.sort((one, other) => one.start - other.start || one.end - other.end);
  }

  const scripts = tokens.flatMap(([, element, code]) => (element?.toLowerCase() === 'script' && code ? [code] : []));
  const headers = pageHeaders({
    'default-src': ["'self'"],
    // A hash in this list would switch 'unsafe-inline' off.
    'style-src': ["'self'", "'unsafe-inline'", ...theme.stylesheet.addresses],
    'img-src': ["'self'", 'data:', ...theme.logo.addresses],
    'font-src': ["'self'", 'data:'],
    'script-src': ["'self'", ...[FRAGMENT_SCRIPT, ...scripts.map(trusted)].map(hashSource)],
    'object-src': ["'none'"],
  });
  const bodyEnd = tokens.findLast(([tag]) => /^<\/body\b/i.test(tag))?.index ?? text.length;
  const scriptAt = Math.max(bodyEnd, slots.at(-1)?.end ?? 0);
  const script = render(html`<script>${FRAGMENT_SCRIPT}</script>`);

  return (view: LoginView): Reply => {
    let body = '';
    let done = 0;
    for (const { name, start, end } of slots) {
      body += text.slice(done, start) + render(PLACEHOLDERS.get(name)?.(view, theme));
      done = end;
    }
    return { status: 200, headers, body: body + text.slice(done, scriptAt) + script + text.slice(scriptAt) };
  };
}

/** The placeholders in order, apart from those in comments. */
function findSlots(text: string, tokens: readonly RegExpExecArray[]): Slot[] {
  let next = 0;
  return [...text.matchAll(PLACEHOLDER)].flatMap(({ 0: whole, 1: name = '', index: start }): Slot[] => {
    while ((tokens[next]?.index ?? text.length) < start) next++;
    const last = tokens[next - 1];
    const token = last && covers(last, start) ? last : undefined;
    if (token?.[0].startsWith('<!--')) return [];
    return [{ name, start, end: start + whole.length, place: token ? placeIn(token, start) : 'text' }];
  });
}

function placeIn(token: RegExpExecArray, offset: number): Place {
  if (offset >= (token.indices?.[2]?.[0] ?? Number.POSITIVE_INFINITY)) return 'code';
  const quoted = [...token[0].matchAll(QUOTED_VALUE)].some((value) => covers(value, offset - token.index));
  return quoted ? 'attribute' : 'tag';
}

function covers(match: RegExpExecArray, offset: number): boolean {
  return match.index <= offset && offset < match.index + match[0].length;
}

/** The login form is the one with a password field. Any other may post elsewhere, and must not get our token. */
function endOfLoginFormTag(tokens: readonly RegExpExecArray[]): number | undefined {
  let end: number | undefined;
  for (const { 0: tag, index } of tokens) {
    if (/^<form[\s>]/i.test(tag)) end = index + tag.length;
    else if (/^<\/form[\s>]/i.test(tag)) end = undefined;
    else if (end !== undefined && /^<input\s/i.test(tag) && /\stype\s*=\s*["']?password\b/i.test(tag)) return end;
  }
  return undefined;
}

function positionOf(file: string, text: string, offset: number): Position {
  const before = text.slice(0, offset);
  return { file, line: before.split('\n').length, column: offset - before.lastIndexOf('\n') };
}
