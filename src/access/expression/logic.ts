import type { Evaluate } from './term.js';
import type { Truth } from './values.js';

/** `or`: true if one operand is, even beside an unknown one. */
export function some(operands: readonly Evaluate[]): Evaluate {
  return decidedBy(true, operands);
}

/** `and`: false if one operand is, even beside an unknown one. */
export function all(operands: readonly Evaluate[]): Evaluate {
  return decidedBy(false, operands);
}

function decidedBy(decisive: boolean, operands: readonly Evaluate[]): Evaluate {
  if (operands.length === 1) return operands[0] as Evaluate;
  return (request, variables, object) => {
    let result: Truth = !decisive;
    for (const operand of operands) {
      const value = operand(request, variables, object);
      if (value === decisive) return decisive;
      if (value !== !decisive) result = undefined;
    }
    return result;
  };
}
