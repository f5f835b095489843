// The baseline: http-proxy with keep-alive and no security. Arguments: its port, the app's port.
import { Agent, createServer } from 'node:http';
import httpProxy from 'http-proxy';

const [port, appPort] = process.argv.slice(2).map(Number);
// A target that is not a string saves parsing a URL for each request.
const proxy = httpProxy.createProxyServer({
  target: { protocol: 'http:', host: '127.0.0.1', port: appPort },
  agent: new Agent({ keepAlive: true }),
});
proxy.on('error', (_error, _request, response) => response.destroy());
createServer((request, response) => proxy.web(request, response)).listen(port, '127.0.0.1');
