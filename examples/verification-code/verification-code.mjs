import { randomInt, randomUUID } from 'node:crypto';

const COOKIE = 'postern_code'; // Cookies named postern_* never reach the app.
const LIFETIME = 5 * 60_000;
const MAX_OPEN_CODES = 10_000;

/**
 * Asks for a code from a picture before the password is looked at. Each code is good for one try.
 * The codes are in this process's memory, so a browser must come back to the same replica.
 *
 * @type {import('postern').FilterModule<{ loginUrl?: string, digits?: number }>}
 */
export default function verificationCode({ loginUrl = '/login', digits = 5 }) {
  const open = new Map();

  function issue() {
    if (open.size >= MAX_OPEN_CODES) open.delete(open.keys().next().value);
    const id = randomUUID();
    const code = Array.from({ length: digits }, () => randomInt(10)).join('');
    open.set(id, { code, expires: Date.now() + LIFETIME });
    const headers = {
      'Content-Type': 'image/svg+xml',
      'Set-Cookie': `${COOKIE}=${id}; Path=/; HttpOnly; SameSite=Strict`,
    };
    return { status: 200, headers, body: draw(code) };
  }

  async function check(exchange) {
    const typed = (await exchange.form()).get('code')?.trim();
    const id = exchange.cookie(COOKIE);
    const issued = open.get(id);
    open.delete(id);
    if (issued && issued.code === typed && issued.expires > Date.now()) return undefined;
    return { status: 401, problem: { code: 'wrong_code', detail: 'The verification code was wrong. Try a new one.' } };
  }

  // With a path in server.publicUrl, the login answers with and without that prefix. `endsWith` covers both.
  return (exchange) => {
    if (exchange.method === 'GET' && exchange.path.endsWith('/verification-code.svg')) return issue();
    if (exchange.method === 'POST' && exchange.path.endsWith(loginUrl)) return check(exchange);
  };
}

/** A program can read this picture. To stop determined ones, draw pixels here, or ask a challenge service. */
function draw(code) {
  const turns = Array.from(code, () => randomInt(-20, 21)).join(' ');
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${code.length * 28 + 20}" height="48">
    <rect width="100%" height="100%" rx="6" fill="#e8efe9"/>
    <text x="12" y="34" font-size="30" letter-spacing="10" rotate="${turns}" fill="#17624c">${code}</text>
  </svg>`;
}
