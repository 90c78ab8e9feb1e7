// Loads each completion script into its own shell, and completes a line there.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { start, tempFolder } from '../support/fixtures.js'
import { CLI } from '../support/process.js'

// zsh completes only at a terminal. There, the line is ended after the Tab, and a stand-in notes its last word.
const inZsh = (setUp) => `
  zmodload zsh/zpty
  zpty shell zsh -f
  zpty -w shell '${setUp}; source ./script; rootget() { print -r -- $@[-1] >> offered }'
  for line in "$@"; do zpty -w shell "rootget $line"$'\\t'; done
  zpty -w shell exit
  zpty -r shell > /dev/null
  cat offered`

const IN_BASH = `
  source ./script
  for line in "$@"; do
    COMP_WORDS=(rootget $line); COMP_CWORD=$((\${#COMP_WORDS[@]} - 1)); _rootget; echo "\${COMPREPLY[*]}"
  done`

const IN_FISH = 'source ./script; for line in $argv; complete -C "rootget $line" | cut -f1; end'

const COMPLETED = {
  ve: 'verify',
  'daemon sto': 'stop',
  'get x --req': '--require-tree',
  'hash --scheme bl': 'blake3',
  'completion z': 'zsh',
}

test.each([
  ['bash', 'bash', [IN_BASH, 'bash']],
  ['zsh', 'zsh', [inZsh('true'), 'zsh']],
  ['zsh after compinit', 'zsh', [inZsh('autoload -Uz compinit; compinit -i'), 'zsh']],
  ['fish', 'fish', [IN_FISH]],
])('%s completes commands, flags and choices', async (_, shell, program) => {
  const cwd = tempFolder()
  writeFileSync(
    join(cwd, 'script'),
    (await start(process.execPath, [CLI, 'completion', shell]).exited).stdout,
  )
  const options = { cwd, env: { HOME: cwd, TERM: 'xterm' } }
  const { stdout } = await start(shell, ['-c', ...program, ...Object.keys(COMPLETED)], options).exited
  expect(stdout.trim().split('\n')).toEqual(Object.values(COMPLETED))
})
