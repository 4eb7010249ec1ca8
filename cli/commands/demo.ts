import type { Command } from 'commander';
import { type PairFlags, withPairFlags } from '../startup/options.js';

export function addDemoCommand(program: Command): void {
  withPairFlags(program.command('demo'))
    .description('run a registry, a gateway and sample services, and print what to try')
    .action(async (flags: PairFlags) => {
      const { runDemo } = await import('../demo/demo.js');
      await runDemo(flags);
    });
}
