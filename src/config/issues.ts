import type { z } from 'zod';
import type { KeyPath } from './problem.js';
import type { Finding } from './reader.js';

type Issue = z.core.$ZodIssue;

const MISSING = 'is required, but has no value. Add it';

/** Words zod's own issues as the rest of a sentence that starts with the key. A schema's own message wins. */
export function wordIssue(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.input === undefined && issue.code !== 'custom') return MISSING;
  switch (issue.code) {
    case 'invalid_type':
      return issue.expected === 'int' ? 'must be a whole number' : `must be of the type ${issue.expected}`;
    case 'too_small':
      if (issue.origin !== 'number' && issue.minimum === 1) return 'is empty. Give it a value';
      return bound(issue.inclusive === false ? 'more than' : 'at least', issue.minimum, issue.origin);
    case 'too_big':
      return bound(issue.inclusive === false ? 'less than' : 'at most', issue.maximum, issue.origin);
    case 'invalid_format':
      if (issue.format === 'url') return 'is not a URL. Write it in full, like https://example.com';
      if (issue.format === 'starts_with') return `must start with ${issue.prefix}`;
      return issue.format === 'regex' ? `must match ${issue.pattern}` : `is not a valid ${issue.format}`;
    default:
      return undefined;
  }
}

function bound(relation: string, limit: number | bigint, origin: string): string {
  if (origin === 'string') return `must have ${relation} ${limit} characters`;
  return origin === 'array' ? `must have ${relation} ${limit} entries` : `must be ${relation} ${limit}`;
}

export function findingsOf(issues: readonly Issue[], base: KeyPath = []): Finding[] {
  return issues.flatMap((issue): Finding[] => {
    const path = [...base, ...(issue.path as KeyPath)];
    if (issue.code === 'invalid_key') return findingsOf(issue.issues, path).map((each) => ({ ...each, onKey: true }));
    const meant = issue.code === 'invalid_union' ? meantBranch(issue.errors) : undefined;
    if (meant) return findingsOf(meant, path);
    const offset = issue.code === 'custom' ? issue.params?.offset : undefined;
    return [{ path, message: issue.message, offset }];
  });
}

/** The issues of the union's branch that takes this kind of value and knows most of its keys. */
function meantBranch(branches: readonly (readonly Issue[])[]): readonly Issue[] | undefined {
  const misfit = (issues: readonly Issue[]): number =>
    issues.reduce((sum, issue) => {
      if (issue.code === 'unrecognized_keys') return sum + issue.keys.length;
      return sum + (issue.code === 'invalid_value' ? 1 : 0);
    }, 0);
  return branches.filter((issues) => !issues.some(isWrongKind)).sort((a, b) => misfit(a) - misfit(b))[0];
}

function isWrongKind(issue: Issue): boolean {
  if (issue.path.length > 0) return false;
  if (issue.code === 'invalid_union') return meantBranch(issue.errors) === undefined;
  return issue.code === 'invalid_value' || (issue.code === 'invalid_type' && issue.expected !== 'int');
}
