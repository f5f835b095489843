import { type CliOptions, startCli } from './cli.js';

/** The built program, serving on a loopback port of its choice. */
export async function serve(args: string[], options?: CliOptions) {
  const running = startCli([...args, '--listen', '127.0.0.1:0'], options);
  const [, url] = await running.waitFor(/listening on (http:\/\/[\d.:]+)/);
  return { url: url as string, password: /security password: ([\w-]+)/.exec(running.stdout)?.[1] as string, running };
}
