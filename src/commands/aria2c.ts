import type { Command } from 'commander'

/** For help and completion. The command reads its own arguments, so `runProgram` hands them over unparsed. */
export function registerAria2c(program: Command): void {
  program
    .command('aria2c')
    .description('behave as aria2c does, as rootget also does when a link gives it that name')
    .argument('[argument...]', 'those of aria2c: see "rootget aria2c --help"')
}
