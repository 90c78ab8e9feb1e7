// The table itself, and the flags, lists and page of options that are made from it.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { optionsPage, PAGE } from '../../scripts/options-page.js'
import { ARIA2_OPTIONS } from '../../src/options/aria2.js'
import * as kinds from '../../src/options/kinds.js'
import { OPTIONS, optionsFor } from '../../src/options/table.js'
import { randomData, sha256 } from '../support/data.js'
import { rootget, tempFolder } from '../support/fixtures.js'
import { metalinkOf } from '../support/metalink.js'
import { expectFile, mirrorOf } from '../support/world.js'

const DATA = randomData(5000)

test('docs/options.md is what "npm run docs" makes', async () => {
  expect(readFileSync(PAGE, 'utf8')).toBe(await optionsPage())
})

test('no option is in two classes, and each default is a value of its type', () => {
  const names = [
    ...new Set(OPTIONS.flatMap(({ flag, name }) => [flag, name])),
    ...ARIA2_OPTIONS.map(({ name }) => name),
  ]
  expect(names).toEqual([...new Set(names)])
  expect(OPTIONS.filter((row) => row.default && row.kind.parse(row.default) === undefined)).toEqual([])
})

test('a value reads back from the form in which it is stored', () => {
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 2e9 }), fc.nat(), (a, b) => {
      const values = [
        ...[kinds.size, kinds.seconds, kinds.minutes, kinds.timeLimit, kinds.ratio].map((kind) => [kind, a]),
        [kinds.minutes, 0],
        [kinds.byteRange, { start: b, end: a + b }],
        [kinds.byteRange, { start: b, end: Infinity }],
        [kinds.numbers, [{ from: 1, to: 1 + (b % 9) }]],
      ]
      for (const [kind, value] of values) expect(kind.parse(kind.format(value))).toEqual(value)
    }),
  )
})

test('help and completion offer what the table does, and add offers every option of a download', async () => {
  const completion = (await rootget(['completion', 'bash'])).stdout.split('\n')
  for (const [place, words] of [
    ['get', 'get'],
    ['add', 'add'],
    ['daemon', 'daemon start'],
  ] as const) {
    const flags = optionsFor(place).flatMap(({ flag, hidden }) => (hidden ? [] : `--${flag}`))
    const help = (await rootget([...words.split(' '), '--help'])).stdout
    expect(help.split(/\s+/)).toEqual(expect.arrayContaining(flags))
    const offered = completion.find((line) => line.includes(`'${words} '*)`))
    expect(offered.split(/[ ']/)).toEqual(expect.arrayContaining(flags))
  }
  expect(optionsFor('add')).toEqual(
    expect.arrayContaining(optionsFor('get').filter(({ scope }) => scope !== 'client')),
  )
})

test("tuning, and aria2's defaults, are accepted as flags", async () => {
  const [mirror, cwd] = [await mirrorOf({ files: { f: DATA } }), tempFolder()]
  const flags = `--no-conf -n -s4 --file-allocation none --dry-run=false --check-certificate --check-certificate=true
    --auto-file-renaming=false --no-proxy=h --no-file-allocation-limit=1M --follow-metalink=mem --stop=0
    --enable-dht=false --rpc-listen-port=6800 --max-overall-upload-limit=0 --continue=false --all-proxy=`
  expect(await rootget(['get', ...flags.split(/\s+/), mirror.urlOf('f')], { cwd })).toMatchObject({ code: 0 })
  expectFile(join(cwd, 'f'), DATA)
})

test.each([
  ['dry-run=true', 'rootget inspect'],
  ['min-tls-version=TLSv1.3', 'NODE_OPTIONS'],
  ['on-download-complete=true', 'runs no commands'],
  ['metalink-os=linux', 'select-file'],
  ['rpc-secret=opensesame', 'daemon start'],
  ['header=opensesame', 'Name: value'],
  ['header=Range: bytes=5-9', 'Range header'],
  ['select-file=2', 'lists 1 file'],
  ['checksum=', 'must be given a value'],
])('%s is refused as a flag and in a list, and nothing is written', async (option, words) => {
  const [mirror, cwd] = [await mirrorOf({ files: { f: DATA } }), tempFolder()]
  for (const args of [
    [`--${option}`, mirror.urlOf('f')],
    ['-i', '-'],
  ]) {
    const { code, stderr } = await rootget(['get', ...args], {
      cwd,
      input: `${mirror.urlOf('f')}\n ${option}\n`,
    })
    expect([code, stderr, readdirSync(cwd)]).toEqual([28, expect.stringContaining(words), []])
    expect(stderr).not.toContain('opensesame')
  }
})

test.each([
  ['log=x', 'give --log on the command line'],
  ['ca-certificate=x', 'give --ca-file on the command line'],
  ['all-proxy=http://127.0.0.1:1', 'give --proxy on the command line'],
  ['sha256=00', 'give a hash as checksum'],
  ['requiretree=true', 'it is spelt require-tree'],
])('%s in the last entry stops a list before its first', async (option, words) => {
  const mirror = await mirrorOf({ files: { f: DATA } })
  const input = `${mirror.urlOf('f')}\n${mirror.urlOf('g')}\n ${option}\n`
  const { code, stderr } = await rootget(['get', '-i', '-'], { cwd: tempFolder(), input })
  expect([code, stderr, mirror.requests]).toEqual([28, expect.stringContaining(words), []])
})

test("an entry sets any option of a download, and its headers join the command line's", async () => {
  const [mirror, cwd] = [await mirrorOf({ files: { f: DATA } }), tempFolder()]
  writeFileSync(join(cwd, 'm.meta4'), metalinkOf(mirror.urlOf('f'), ['a', 'b', 'c']))
  const input = `${mirror.urlOf('f')}\n range=10-19\n header=X-Own: 2\n http-no-cache=true\n gid=00c0ffee00c0ffee
m.meta4\n select-file=3\n`
  const args = ['get', '-i', '-', '-j1', '-d', 'out', '--header', 'X-Shared: 1']
  const { code, stderr } = await rootget(args, { cwd, input })
  expect([code, readdirSync(join(cwd, 'out'))]).toEqual([0, ['c', 'f']])
  expect(stderr).toContain('ignored these options in standard input: gid')
  expectFile(join(cwd, 'out/f'), DATA.subarray(10, 20))
  expect(mirror.requests[0].headers).toMatchObject({
    'x-shared': '1',
    'x-own': '2',
    'cache-control': 'no-cache',
  })
})

test('--select-file, --follow-metalink=false and --size are obeyed', async () => {
  const files = { f: DATA }
  const mirror = await mirrorOf({ files })
  files['m.meta4'] = Buffer.from(metalinkOf(mirror.urlOf('f'), ['a', 'b', 'c', 'd']))
  const saved = async (name, ...flags) => {
    const cwd = tempFolder()
    const { code } = await rootget(['get', mirror.urlOf(name), ...flags], { cwd })
    return [code === 0, readdirSync(cwd).filter((each) => !each.includes('.part'))]
  }
  expect(await saved('m.meta4', '--select-file=1,3-9')).toEqual([true, ['a', 'c', 'd']])
  expect(await saved('m.meta4', '--follow-metalink=false')).toEqual([true, ['m.meta4']])
  expect(await saved('m.meta4', '--no-follow-metalink')).toEqual([true, ['m.meta4']])
  expect(await saved('f', '--size=5000', '--checksum', sha256(DATA))).toEqual([true, ['f']])
  expect(await saved('f', '--size=4999')).toEqual([false, []])
  expect(await saved('f', '--size=5001')).toEqual([false, []])
})
