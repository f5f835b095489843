import type { Markup } from './html.js';
import { MARK } from './icons.js';
import type { Look } from './look.js';

export interface Theme {
  readonly title: string;
  readonly logo: Markup;
  readonly stylesheet: Markup | undefined;
  readonly imageSources: readonly string[];
  readonly styleSources: readonly string[];
}

export function loadTheme(look: Look): Theme {
  return { title: look.title, logo: MARK, stylesheet: undefined, imageSources: ['data:'], styleSources: [] };
}
