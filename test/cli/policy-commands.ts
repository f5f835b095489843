import { vi } from 'vitest';
import type { Command } from '../../src/cli/command.js';

/** Runs a command in this process, on the postern.yaml in `folder`. Its output names files without the folder. */
export async function run(command: Command, folder: string, args: string[]) {
  let output = '';
  const spies = [process.stdout, process.stderr].map((stream) =>
    vi.spyOn(stream, 'write').mockImplementation((text) => {
      output += text;
      return true;
    }),
  );
  try {
    const status = await command.run([...args, '--config', `${folder}/postern.yaml`]);
    return { status, output: output.replaceAll(`${folder}/`, '') };
  } finally {
    for (const spy of spies) spy.mockRestore();
  }
}
