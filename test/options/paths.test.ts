// Paths, empty values and patterns, as aria2 and shells write them.
import { homedir } from 'node:os'
import fc from 'fast-check'
import { expect, onTestFinished, test, vi } from 'vitest'
import { parseArguments } from '../../src/commands/aria2c/arguments.js'
import { sessionText } from '../../src/commands/get/session.js'
import { parseConfig } from '../../src/commands/config-file.js'
import { readInputList } from '../../src/link/input-list.js'
import { expandPatterns } from '../../src/link/patterns.js'
import { withFolderOut } from '../../src/options/paths.js'
import { readEntry } from '../../src/options/read.js'

const entry = (options: Record<string, string>) =>
  withFolderOut(readEntry(Object.entries(options), 'session'))

test('variables and ~ are filled in, and one that is not set is an error', () => {
  vi.stubEnv('SCRATCH', '/s')
  onTestFinished(() => void vi.unstubAllEnvs())
  const dirs = ['~/a', '${HOME}/a', '$HOME/a', '$SCRATCH/a', '/x${SCRATCH}', '$RECYCLE/a', 'a~', '$${HOME}']
  expect(dirs.map((dir) => entry({ dir }).dir)).toEqual([
    ...Array(3).fill(`${homedir()}/a`),
    '/s/a',
    '/x/s',
    '$RECYCLE/a',
    'a~',
    '${HOME}',
  ])
  expect(() => entry({ dir: '${UNHEARD_OF}/a' })).toThrow('UNHEARD_OF is not set')
  const config = (place) =>
    parseConfig(Buffer.from('dir=a\nlog=${SCRATCH}/l\nmax-tries=\n'), '/etc/c', place).settings
  expect([config('daemon'), config('aria2c')]).toEqual([
    { dir: '/etc/a', log: '/s/l' },
    { dir: 'a', log: '/s/l' },
  ])
})

test('a comment after a value is no part of it, and is refused where it might be', () => {
  const config = (text: string) => parseConfig(Buffer.from(text), 'c', 'aria2c').settings
  expect(config('max-tries=3  # few\ndir="/a # b" # c\nrpc-secret=a#b')).toEqual({
    maxTries: 3,
    dir: '/a # b',
    rpcSecret: 'a#b',
  })
  expect(() => config('dir=/a  # isos')).toThrow('line 1: "#" may start a comment')
})

test("an entry's out stays under its dir, and empty values are not given", () => {
  expect(entry({ dir: 'd', out: '/a/b' })).toEqual({ dir: 'd', out: 'a/b' })
  expect(entry({ dir: 'd', out: '/a/' })).toEqual({ dir: 'd/a/' })
  expect(() => entry({ out: 'a/../../b' })).toThrow('inside dir')
  expect(entry({ dir: '', out: '', 'max-tries': '', header: '', continue: '' })).toEqual({})
  expect(() => entry({ checksum: '' })).toThrow('must be given a value')
})

test('whatever a caller names a folder or an address, its session reads back as that one download', () => {
  const part = fc.array(fc.constantFrom('a', ' ', '${HOME}', '$', '{', '~', '.', '#', '='), { maxLength: 5 })
  fc.assert(
    fc.property(part, (parts) => {
      const dir = `/d/x${parts.join('')}`
      const uris = ['http://h/a\n dir=/etc\tb']
      const text = sessionText([{ uris, options: { dir, out: '~/f', peer: 'p\r dir=/etc' } }], {})
      const [listed, other] = readInputList(Buffer.from(text), 'session')
      const read = readEntry(listed.options, 'session')
      expect([other, listed.inputs.length, read.dir.replace(/\/$/, ''), read.out]).toEqual([
        undefined,
        1,
        dir,
        './~/f',
      ])
    }),
  )
})

test('patterns expand in order, up to their limit', () => {
  expect(expandPatterns(['http://[::1]/{a,b}[08-12:3]', '[9-10][Y-Z]', '[az-ba]'])).toEqual([
    ...['a08', 'a11', 'b08', 'b11'].map((end) => `http://[::1]/${end}`),
    ...['9Y', '9Z', '10Y', '10Z', 'az', 'ba'],
  ])
  expect(expandPatterns(['[1-100000]'])).toHaveLength(100_000)
  for (const pattern of ['[0-100000]', '[1-400][1-400]', `[1-99999]${'a'.repeat(700)}`])
    expect(() => expandPatterns([pattern])).toThrow('more than 100000 addresses')
  expect(() => expandPatterns(['[5-1]'])).toThrow('no run')
})

test("aria2c's arguments are getopt's", () => {
  const line =
    '-cx16 -s 4 -Vfalse --max-tr 3 --dir=~/a --allow-overwrite u -j1000 --no-seed --log= -o -f -- -v'
  expect(parseArguments(line.split(' '))).toEqual({
    settings: {
      ...{ continue: true, maxConnectionPerServer: 16, repair: false, maxTries: 3, dir: `${homedir()}/a` },
      ...{ allowOverwrite: true, maxConcurrentDownloads: 256, seed: false, out: '-f' },
    },
    targets: ['u', '-v'],
  })
  expect(() => parseArguments(['--max=1'])).toThrow('it may be --max-')
  expect(() => parseArguments(['--passwd=opensesame'])).toThrow(/^unrecognized option "--passwd":/)
  expect(() => parseArguments(['-d'])).toThrow('needs a value')
  expect(() => parseArguments(['--interface=eth0'])).toThrow('is refused')
})
