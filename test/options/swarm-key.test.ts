import { writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { afterEach, expect, test, vi } from 'vitest'
import { parseConfig } from '../../src/commands/config-file.js'
import { readEntry } from '../../src/options/read.js'
import { readSwarmKey } from '../../src/options/swarm-key.js'
import { readOptions } from '../../src/options/texts.js'
import { tempFolder } from '../support/fixtures.js'

const KEY = 'sésame # ouvre-toi'

function saved(content) {
  const path = join(tempFolder(), 'key')
  writeFileSync(path, content)
  return path
}

afterEach(() => void vi.unstubAllEnvs())

test.each([
  ['no line end', KEY],
  ['a BOM, blanks and CRLF', `\ufeff${KEY} \t\r\n\r\n`],
  ['UTF-16', Buffer.from(`\ufeff${KEY}\r\n`, 'utf16le')],
  ['big-endian UTF-16 and no BOM', Buffer.from(`${KEY}\n`, 'utf16le').swap16()],
  ['Latin-1', Buffer.from(KEY, 'latin1')],
  ['decomposed accents', KEY.normalize('NFD')],
])('a file with %s gives the key that the variable gives', (_, content) => {
  vi.stubEnv('ROOTGET_SWARM_KEY', `${KEY}\r`)
  expect([readSwarmKey(saved(content)), readSwarmKey(undefined)]).toEqual([KEY, KEY])
})

test('the file wins over the variable, and with neither there is no key', () => {
  vi.stubEnv('ROOTGET_SWARM_KEY', 'other')
  expect(readSwarmKey(saved(KEY))).toBe(KEY)
  vi.stubEnv('ROOTGET_SWARM_KEY', undefined)
  expect(readSwarmKey(undefined)).toBeUndefined()
})

test.each([
  ['is empty', () => saved(' \r\n')],
  ['has several lines', () => saved('hush\nhush\n')],
  ['is not text', () => saved('hush\x01\x02')],
  ['no such file', () => join(tempFolder(), 'hush')],
  ['it is a folder', tempFolder],
  ['is larger than 16 MiB', () => saved(Buffer.alloc(17 << 20, 'hush'))],
])('a bad file is refused with "%s", and nothing of it is quoted', (why, path) => {
  expect(() => readSwarmKey(path())).toThrow(why)
  expect(() => readSwarmKey(path())).toThrow(
    expect.objectContaining({ exitCode: 28, message: expect.not.stringContaining('hush') }),
  )
})

test('an empty variable or setting is refused, and does not mean "no key"', () => {
  vi.stubEnv('ROOTGET_SWARM_KEY', '')
  expect(() => readSwarmKey(undefined)).toThrow('ROOTGET_SWARM_KEY is empty')
  expect(() => parseConfig(Buffer.from('swarm-key=\n'), 'config', 'daemon')).toThrow('must be given a value')
})

test('a config file may name the file, but no list or caller may', () => {
  const { settings } = parseConfig(Buffer.from('swarm-key=fleet.key\n'), '/etc/rootget/config', 'daemon')
  expect(settings).toEqual({ swarmKey: resolve('/etc/rootget/fleet.key') })
  for (const place of ['add', 'change', 'global'])
    expect(() => readOptions({ 'swarm-key': 'key' }, place)).toThrow('start the daemon with --swarm-key')
  expect(() => readEntry([['swarm-key', 'key']], 'list')).toThrow('on the command line')
})
