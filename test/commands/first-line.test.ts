// What a new user types first: a target with no command, a link without quotes, and --help.
import { readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, test } from 'vitest'
import { manualPage, roff } from '../../scripts/manual-page.js'
import { createProgram } from '../../src/commands/all.js'
import { meansGet, withValuesJoined } from '../../src/commands/args/plain.js'
import { optionsFor } from '../../src/options/table.js'
import { rootget, start, tempFolder } from '../support/fixtures.js'
import { CLI } from '../support/process.js'
import { expectFile, published } from '../support/world.js'

test('a target or a flag in first place is a download, and a word never is', () => {
  const downloads = [
    'https://h/f',
    'magnet:?xt=x',
    'hf://a/b',
    'urn:x',
    'a.torrent',
    './links',
    '-i list',
    '-v ftp://h/f',
  ]
  const others = ['', 'gte https://h/f', 'help', '-h', '--help', '-v', '--version']
  expect([...downloads, ...others].filter((line) => meansGet(line.split(' ')))).toEqual(downloads)
  expect(createProgram().commands.filter((command) => meansGet([command.name()]))).toEqual([])
})

test('a line with no command downloads, unless its first target is a command or a slip of one', async () => {
  const [file, cwd] = [await published(5000), tempFolder()]
  const url = (await file.mirror()).file
  writeFileSync(join(cwd, 'gte'), file.link)
  const lines = [
    [url],
    ['-o', 'x', file.link, url],
    ['gte', url],
    ['-q', 'gte', url],
    ['--json', 'ls'],
    ['h.example/f'],
  ]
  const runs = await Promise.all(lines.map((args) => rootget(args, { cwd })))
  expect(runs.map(({ code }) => code)).toEqual([0, 0, 28, 28, 28, 28])
  for (const name of ['f.bin', 'x']) expectFile(join(cwd, name), file.data)
  expect(runs.slice(2).map(({ stderr }) => stderr)).toEqual(
    ['Did you mean get?', 'Did you mean get?', 'the command comes first', 'https://'].map((words) =>
      expect.stringContaining(words),
    ),
  )
})

test.skipIf(process.platform === 'win32')(
  'a magnet that the shell cut gets a hint, unless its file is here',
  async () => {
    const [file, cwd] = [await published(5000), tempFolder()]
    const typed = async (line) =>
      (await start('sh', ['-c', `"$0" "$1" ${line}; wait`, process.execPath, CLI], { cwd }).exited).stderr
    const messages = await Promise.all([
      typed(file.link),
      typed(`magnet:?xt=urn:btih:${'1'.repeat(40)}&dn=f`),
      typed(`magnet:?dn=f&xt=${file.urn}`),
      typed(`'${file.link}'`),
      typed(`-o '${file.path}' ${file.link}`),
    ])
    expect(messages.map((text) => text.includes('Put it in quotes'))).toEqual([
      true,
      true,
      true,
      false,
      false,
    ])
  },
)

test("a switch takes aria2's value from the next argument, and leaves a target alone", () => {
  const joined = (line) => withValuesJoined(line.split(' ')).join(' ')
  expect(joined('--follow-torrent mem --follow-torrent false --follow-torrent x --lan true')).toBe(
    '--follow-torrent=true --follow-torrent=false --follow-torrent x --lan true',
  )
})

test('help opens with a URL and ten options, and fits 80 columns', () => {
  const program = createProgram()
  const all = (command) => [command, ...command.commands.flatMap(all)]
  const helps = all(program).map((command) => command.helpInformation())
  expect(helps[0]).toMatch(/^Usage: rootget URL/)
  const [, example, , first, second] = helps[1].split('\n\n')
  expect([example, second]).toEqual([
    expect.stringContaining('rootget https://'),
    expect.stringMatching(/^Output:/),
  ])
  expect(first.match(/^ {2}-/gm)).toHaveLength(10)
  expect(helps.flatMap((help) => help.split('\n')).filter((line) => line.length > 80)).toEqual([])
})

test('the build makes a manual page with every option and command, in which text stays text', () => {
  const page = readFileSync(join(dirname(CLI), 'rootget.1'), 'utf8')
  expect(page).toBe(manualPage())
  const names = [
    ...optionsFor('get').flatMap(({ flag, hidden }) => (hidden ? [] : `--${flag}`)),
    ...createProgram().commands.map((command) => `rootget ${command.name()}`),
  ]
  expect(names.filter((name) => !page.includes(roff(name)))).toEqual([])
  expect(roff('.so \\fB\n\'a\' "é" -x')).toBe('\\&.so \\efB \\(aqa\\(aq \\(dq\\[u00E9]\\(dq \\-x')
})
