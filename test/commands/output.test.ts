// What `get` tells a person: failures, the SHA-256 of an unverified file, progress and summaries.
import { readdirSync, rmSync, writeFileSync } from 'node:fs'
import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import truncate from 'cli-truncate'
import { describe, expect, test } from 'vitest'
import { adviceFor } from '../../src/commands/get/advice.js'
import { logLines, pictureOf } from '../../src/commands/get/picture.js'
import { retryCommand, shellWord } from '../../src/commands/get/retry.js'
import { Tally } from '../../src/commands/get/tally.js'
import { fileError, NetworkError, NotFoundError } from '../../src/util/errors.js'
import { randomData, sha256 } from '../support/data.js'
import { rootget, start, tempFolder } from '../support/fixtures.js'
import { folderOf } from '../support/folders.js'
import { CLI } from '../support/process.js'
import { fetched, MiB, mirrorOf, published } from '../support/world.js'

const linesOf = (text) => text.trimEnd().split('\n')
const get = (args, cwd = tempFolder()) => rootget(['get', ...args], { cwd })
const shell = (line, cwd?) =>
  start('bash', ['-c', `rootget() { "$0" '${CLI}' "$@"; }; ${line}`, process.execPath], { cwd }).exited

describe('a failure', () => {
  test.each([
    [404, 3, 'Check the address'],
    [401, 24, '--http-user'],
    [500, 22, 'Try again later'],
  ])('HTTP %i is said once for each source, with the next step', async (status, exitCode, advice) => {
    const mirror = await mirrorOf({ handler: (x) => x.reply(status) })
    const { code, stderr } = await get([`${mirror.url}a`, `${mirror.url}b`, '-m', '1'])
    expect([code, stderr.split(`HTTP ${status}`).length - 1]).toEqual([exitCode, 2])
    expect(linesOf(stderr)).toEqual([expect.stringContaining('cannot get'), expect.stringContaining(advice)])
  })

  test.each([
    [fileError({ code: 'ENOSPC' }, 'write /a'), 'Make room'],
    [fileError({ code: 'EACCES' }, 'write /a'), 'permissions'],
    [new NetworkError('h: its certificate is not trusted: expired'), '--ca-file'],
    [new NetworkError('a: connection refused; b: HTTP 404: not found'), 'your network'],
    [new NotFoundError('cannot get the file: no peer was found'), '--peer-timeout'],
  ])('%s has its own advice', (error, advice) => expect(adviceFor(error, [])).toContain(advice))

  test.each([
    ['a small file', 1000, {}],
    ['a large file', 2 * MiB, {}],
    ['a file with a chain', 2 * MiB, { scheme: 'sha256' }],
  ])('a mistyped SHA-256 of %s accuses no mirror', async (_, size, options) => {
    const mirror = await (await published(size, options)).mirror()
    const { code, stdout, stderr } = await get([
      mirror.file,
      '--checksum',
      `sha-256=${'a'.repeat(64)}`,
      '--json',
    ])
    expect([code, JSON.parse(stdout).sources.map(({ state }) => state)]).toEqual([32, ['set-aside']])
    expect(stderr).toContain('copied correctly')
    expect(stderr).not.toMatch(/\blied/)
  })
})

describe('the SHA-256 of an unverified file', () => {
  test.each([
    ['an empty file', 0, {}],
    ['a small file', 1000, {}],
    ['a large file', 2 * MiB, {}],
    ['a stream of unknown length', 2 * MiB, { ignoreRanges: true, headers: { 'content-length': undefined } }],
  ])('is in the result of %s, and again with -c', async (_, size, behaviour) => {
    const data = randomData(size)
    const [url, dir] = [
      `${(await mirrorOf({ files: { 'f.bin': data }, ...behaviour })).url}f.bin`,
      tempFolder(),
    ]
    expect((await fetched(data, [url], { dir })).sha256).toBe(sha256(data))
    expect((await fetched(data, [url], { dir, continue: true })).sha256).toBe(sha256(data))
  })

  test('is shown for a file and a pipe, and not for a range or a verified file', async () => {
    const data = randomData(1000)
    const url = `${(await mirrorOf({ files: { f: data } })).url}f`
    const shown = async (...flags) =>
      /SHA-256 {2}(\w+)\n.*--checksum/.exec((await get([url, ...flags])).stderr)?.[1]
    expect([await shown(), await shown('-o', '-')]).toEqual([sha256(data), sha256(data)])
    for (const flag of ['--range=0-9', `--checksum=sha-256=${sha256(data)}`])
      expect(JSON.parse((await get([url, flag, '--json'])).stdout)).not.toHaveProperty('sha256')
  })
})

describe('a summary', () => {
  test('of a list gives its advice once, and a command that gets the rest', async () => {
    const files = { a: randomData(10, 'a'), b: randomData(10, 'b') }
    const [mirror, cwd] = [await mirrorOf({ files }), tempFolder()]
    writeFileSync(join(cwd, "it's a list"), [...'abcd'].map((name) => mirror.url + name).join('\n'))
    const { code, stderr } = await get(['-i', "it's a list", '-d', 'out', '--header', 'X-Key: hush'], cwd)
    expect([code, stderr]).toEqual([3, expect.stringContaining('4 files: 2 done, 0 skipped, 2 failed')])
    expect([stderr.match(/Check the address/g).length, stderr.match(/To verify/g).length]).toEqual([1, 1])
    expect(stderr).not.toContain('hush')

    Object.assign(files, { c: files.a, d: files.b })
    const again = await shell(/^ +(rootget get .*)/m.exec(stderr)[1], cwd)
    expect([again.code, readdirSync(join(cwd, 'out'))]).toEqual([0, [...'abcd']])
    expect(linesOf(again.stderr).at(-2)).toContain('4 files: 2 done, 2 skipped, 0 failed')
  })

  test('of -Z retries only what failed, and -q leaves only the failure', async () => {
    const { url } = await mirrorOf({ files: { a: randomData(10) } })
    const args = ['-Z', `${url}a`, `${url}b`]
    expect(linesOf((await get(args)).stderr).at(-1)).toBe(`    rootget get ${url}b -Z`)
    expect(linesOf((await get([...args, '-q'])).stderr)).toHaveLength(2)
  })

  test.each([
    ['a torrent', ['--torrent', 'v1'], '', ['--bt-listen', '127.0.0.1:0']],
    ['a folder', ['--folder'], 'share/', []],
  ])('of %s counts its files', async (_, how, under, flags) => {
    const [dir, cwd] = [folderOf({ a: 'one', b: 'two' }), tempFolder()]
    const mirror = await mirrorOf({
      handler: async (x) => x.serve({ data: await readFile(join(dir, '..', x.path)).catch(() => undefined) }),
    })
    const { stdout } = await rootget(['publish', dir, ...how, '--mirror', mirror.url + under])
    const args = [/rootget:folder\S+/.exec(stdout)?.[0] ?? `${dir}.torrent`, ...flags]
    expect((await get(args, cwd)).stderr).toContain('2 files: 2 done, 0 skipped, 0 failed')
    rmSync(join(cwd, 'share/a'))
    expect((await get(args, cwd)).stderr).toContain('2 files: 1 done, 1 skipped, 0 failed')
  })
})

describe('the command that retries', () => {
  test('has words that a shell reads back as they were', async () => {
    const words = ['', 'a b', "it's", '$HOME `x` !', '~', '*?&;#', "a\n'\\\x1b\u202e字", '=ls']
    const { stdout } = await shell(`printf '%s\\0' ${words.map(shellWord).join(' ')}`)
    expect(stdout.split('\0').slice(0, -1)).toEqual(words)
  })

  test('holds no secret, and keeps the rest', () => {
    const targets = [
      'http://me:hush@h/a?id=1',
      'http://h/b?token=hush',
      'hf://a/b@main',
      'magnet:?xt=urn:btih:0&ws=http%3A%2F%2Fme%3Ahush%40h%2F&tr=http://t/hush0123456789abcdef/announce&dn=x',
    ]
    const flags = {
      ...{ httpPasswd: 'hush', ftpPasswd: 'hush', allProxyPasswd: 'hush', httpsProxy: 'me:hush@p:1' },
      header: ['Cookie: hush', 'Accept: x'],
      checksum: ['https://me:hush@h/SUMS'],
    }
    const { command, leftOut } = retryCommand(targets, flags)
    expect(command).not.toContain('hush')
    expect(command).toContain("'http://h/a?id=1' http://h/b hf://a/b@main 'magnet:?xt=urn:btih:0&dn=x'")
    expect(command).toContain("--checksum https://h/SUMS --header 'Accept: x' --https-proxy p:1")
    expect(leftOut).toHaveLength(7)
  })
})

describe('progress', () => {
  const source = {
    source: `http://h/${'x'.repeat(200)}`,
    kind: 'mirror',
    state: 'active',
    speed: 1e6,
    bytes: 1e6,
  }
  const status = {
    ...{
      phase: 'downloading',
      size: 1000 * MiB,
      completedBytes: 450 * MiB,
      speed: 1000 * 1024,
      secondsLeft: 3599,
    },
    ...{ name: `a${'字'.repeat(100)}\n.iso`, sources: [source] },
  }
  const tally = new Tally(1, false, [])
  tally.expanded([{ size: 1000 * MiB }, { size: 1000 * MiB }])
  const set = { tally, speed: () => MiB }

  test('fits every width from 40 columns, and keeps its figures and the end of the name', () => {
    for (let columns = 40; columns <= 130; columns++) {
      for (const each of [undefined, set]) {
        const lines = pictureOf([status], each, { columns, rows: 24, truncate })
        expect(lines.filter((line) => line.replaceAll('字', 'xx').length >= columns)).toEqual([])
        expect(lines.join('\n')).toMatch(each ? /22% of 1.95 GiB {2}1 MiB\/s/ : /45% of 1,?000 MiB/)
        expect(lines.join('\n')).toContain('.iso')
      }
    }
  })

  test('of a set is one line in a log, and no higher than a terminal', () => {
    const many = Array(30).fill({ ...status, completedBytes: 0 })
    expect(logLines(many, set)).toEqual(['0% of 1.95 GiB  1 MiB/s  33 min 20 s left  0 of 2 files'])
    expect(pictureOf(many, set, { columns: 80, rows: 10, truncate })).toHaveLength(8)
  })
})
