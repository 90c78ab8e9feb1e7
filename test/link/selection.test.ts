import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { resolveTargets } from '../../src/link/resolve.js'
import { Selection } from '../../src/link/selection.js'
import { tempFolder } from '../support/fixtures.js'

const PATHS = [
  'a.json',
  'b1.bin',
  'onnx/a.json',
  'onnx/deep/m.onnx',
  'x/onnx',
  '.git/HEAD',
  'x/[1].txt',
  'é.md',
]

test.each([
  ['*.json', ['a.json', 'onnx/a.json']],
  ['/a.json', ['a.json']],
  ['./*.json', ['a.json']],
  ['onnx', ['onnx/a.json', 'onnx/deep/m.onnx', 'x/onnx']],
  ['onnx/', ['onnx/a.json', 'onnx/deep/m.onnx']],
  ['onnx/*', ['onnx/a.json', 'onnx/deep/m.onnx']],
  ['onnx/*.onnx', []],
  ['onnx/**/*.onnx', ['onnx/deep/m.onnx']],
  ['**/a.json', ['a.json', 'onnx/a.json']],
  ['a.json/**', []],
  ['b?.bin', ['b1.bin']],
  ['b[0-4].*', ['b1.bin']],
  ['b[!0-4].*', []],
  ['[1].txt', ['x/[1].txt']],
  ['\\[*', ['x/[1].txt']],
  ['.git', ['.git/HEAD']],
  ['e\u0301.md', ['é.md']],
  ['json', []],
])('the pattern %s includes, or excludes, just %j', (pattern, matched) => {
  const [including, excluding] = [
    new Selection({ include: [pattern] }),
    new Selection({ exclude: [pattern] }),
  ]
  expect(PATHS.filter((path) => including.has(path))).toEqual(matched)
  expect(PATHS.filter((path) => !excluding.has(path))).toEqual(matched)
})

test('excluding wins, and a choice of nothing is an error that names its cause', () => {
  const pick = (patterns) => new Selection(patterns).pick(PATHS, String)
  expect(pick({ include: ['*.json', '*.bin'], exclude: ['onnx', 'absent'] })).toEqual(['a.json', 'b1.bin'])
  expect(() => pick({ include: ['*.json', '*.gguf'] })).toThrow('--include "*.gguf" matches nothing')
  expect(() => pick({ exclude: ['*'] })).toThrow('--exclude leaves nothing')
  expect(() => pick({ exclude: ['/'] })).toThrow('names no file or folder')
  expect(() => pick({ exclude: ['a'.repeat(2049)] })).toThrow('longer than 2048')
})

test('a pattern of many stars ends on a name that nearly matches', () => {
  expect(new Selection({ include: [`${'*a'.repeat(100)}b`] }).has('a'.repeat(255))).toBe(false)
  expect(new Selection({ include: [`${'**/a/'.repeat(100)}b`] }).has('a/'.repeat(500))).toBe(false)
})

test("patterns choose among a Metalink's files", async () => {
  const path = join(tempFolder(), 'set.meta4')
  const files = ['a.iso', 'doc/b.txt', 'c.txt'].map(
    (name) => `<file name="${name}"><url>http://127.0.0.1/${name}</url></file>`,
  )
  writeFileSync(path, `<metalink xmlns="urn:ietf:params:xml:ns:metalink">${files.join('')}</metalink>`)
  const targets = await resolveTargets([path], { selection: { include: ['*.txt'], exclude: ['doc'] } })
  expect(targets.map(({ name }) => name)).toEqual(['c.txt'])
})
