import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';

// A stand-in for your own user service, with one user: carol, whose password is "example".
const carol = { name: 'carol', roles: ['STAFF'], email: 'carol@example.com', enabled: true, passwordVersion: '1' };

const server = createServer(async (request, response) => {
  const asked = new URL(request.url, 'http://service');
  const body = asked.pathname === '/verify' ? await json(request).catch(() => ({})) : undefined;
  if ((body?.name ?? asked.searchParams.get('name')) !== carol.name) response.writeHead(404).end();
  else if (body) response.writeHead(body.password === 'example' ? 204 : 401).end();
  else response.end(JSON.stringify(carol));
}).listen(Number(process.env.PORT ?? 4000), '127.0.0.1', () => {
  console.log(`The user service is on http://127.0.0.1:${server.address().port}`);
});
