const ENTITIES: Readonly<Record<string, string>> = {
  '&': '&amp;',
  '<': '&lt;',
  '>': '&gt;',
  '"': '&quot;',
  "'": '&#39;',
  // A parser would read a bare carriage return as a line feed.
  '\r': '&#13;',
};

/** Text that is known to be HTML. A plain string never is. */
export interface Markup {
  readonly source: string;
}

/** `false` and `undefined` show nothing, so that `condition && html`...`` reads well. */
export type Content = string | number | Markup | readonly Markup[] | false | undefined;

/** A tag for template literals. It escapes every string, for use as text or in a quoted attribute. */
export function html(literals: TemplateStringsArray, ...values: readonly Content[]): Markup {
  return { source: literals.map((literal, index) => literal + render(values[index])).join('') };
}

/** Only for our own constants and the operator's files, never for anything out of a request. */
export function trusted(source: string): Markup {
  return { source };
}

export function render(content: Content): string {
  if (content === undefined || content === false) return '';
  if (typeof content !== 'object') return String(content).replace(/[&<>"'\r]/g, (sign) => ENTITIES[sign] ?? sign);
  return 'source' in content ? content.source : content.map(render).join('\n');
}
