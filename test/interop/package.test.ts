// Installs rootget outside the checkout, as users do.
import { execFileSync } from 'node:child_process'
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { publishTorrent } from '../../src/index.js'
import { randomData, sha256 } from '../support/data.js'
import { start, tempFolder } from '../support/fixtures.js'
import { blocksOf, CHECKOUT, commandsUnder } from '../support/markdown.js'
import { filesIn } from '../support/model-hub.js'
import { freePort } from '../support/nginx.js'
import { launch } from '../support/process.js'
import { expectFile, LOOPBACK, MiB, mirrorOf, published } from '../support/world.js'

const top = mkdtempSync(join(tmpdir(), 'rootget-package-'))
const clone = join(top, 'clone')
const movedClone = join(top, 'moved')
const nodes = { "the machine's Node": process.execPath, 'Node 24': '' }
const npmEnv = {
  ...process.env,
  npm_config_audit: 'false',
  npm_config_fund: 'false',
  npm_config_prefer_offline: 'true',
  // So that a package which does not support this Node fails the install, where it would only warn.
  npm_config_engine_strict: 'true',
}

const [INSTALL, RUN_TESTS, DEMO, ...otherCommands] = commandsUnder('README.md', 'Install')
  .join('')
  .trim()
  .split('\n')

const README = "the README's command"
const PROJECTS = ['tarball', 'git'].flatMap((from) => [from, `${from} without optional packages`])
const packageOf = (way: string) => join(top, way === README ? 'prefix/lib' : way, 'node_modules/rootget')
const commandOf = (way: string) =>
  way === README ? join(top, 'prefix/bin/rootget') : join(top, way, 'node_modules/.bin/rootget')

async function sh(cwd, command, ...args) {
  const { code, stdout, stderr } = await launch(command, args, { cwd, env: npmEnv }).exited
  if (code !== 0) throw new Error(`${command} ${args.join(' ')} exited with ${code}\n${stdout}${stderr}`)
  return stdout.trim()
}

async function install(way: string, ...args: string[]) {
  mkdirSync(join(top, way))
  writeFileSync(join(top, way, 'package.json'), '{ "type": "module" }')
  await sh(join(top, way), 'npm', 'install', ...args)
}

// All come from a repository that holds the working tree, so that the checkout's own build is left alone.
beforeAll(async () => {
  const names = execFileSync('git', ['ls-files', '-co', '--exclude-standard', '-z'], {
    cwd: CHECKOUT,
    encoding: 'utf8',
  })
  for (const name of names.split('\0').filter(Boolean)) cpSync(join(CHECKOUT, name), join(clone, name))
  await sh(
    clone,
    'sh',
    '-c',
    'git init -q && git add -A && git -c user.name=test -c user.email=test@localhost commit -qm test',
  )
  async function fromTheClone() {
    await sh(clone, 'env', `npm_config_prefix=${join(top, 'prefix')}`, 'sh', '-ec', INSTALL)
    const tarball = (await sh(clone, 'npm', 'pack', '--silent', '--ignore-scripts')).split('\n').at(-1)
    await Promise.all([
      install('tarball', join(clone, tarball)),
      install('tarball without optional packages', join(clone, tarball), '--omit=optional'),
    ])
  }
  async function fromGit() {
    await install('git', `git+file://${clone}`)
    // Each install from git builds for half a minute, so npm takes the optional packages out of a copy of this one.
    const without = join(top, 'git without optional packages')
    cpSync(join(top, 'git'), without, { recursive: true, verbatimSymlinks: true })
    await sh(without, 'npm', 'install', '--omit=optional')
    nodes['Node 24'] = await sh(top, 'npx', '-y', 'node@24', '-p', 'process.execPath')
  }
  await Promise.all([fromTheClone(), fromGit()])
  renameSync(clone, movedClone)
}, 480_000)

afterAll(() => rmSync(top, { recursive: true, force: true }))

test("the README's other commands are the demo, and those that CI runs", () => {
  const ci = readFileSync(join(CHECKOUT, '.ci/run'), 'utf8').split('\n')
  for (const command of RUN_TESTS.split('&&')) expect(ci).toContain(command.trim())
  expect(otherCommands).toEqual([])
})

test('the demo names the lying mirror, and no other source, by a SHA-256 alone', async () => {
  const printed = await sh(movedClone, 'sh', '-ec', `exec 2>&1; ${DEMO}`)
  const [, liar] = /\/\/(\S+)\/node\.bin changes every byte/.exec(printed)
  const blamed = printed.split('\n').filter((line) => /\blied\b/.test(line))
  expect(blamed).not.toEqual([])
  for (const line of blamed) expect(line).toContain(liar)
  expect(printed).toMatch(/^\$ rootget get (?!.*(urn|magnet):).* --checksum sha-256=[0-9a-f]{64} /m)
  expect(printed).toContain('The copy is identical to the original.')
})

test("the README's command installs the manual page", () => {
  expect(readFileSync(join(top, 'prefix/share/man/man1/rootget.1'), 'utf8')).toMatch(/^\.TH "?ROOTGET/im)
})

describe.each([README, ...PROJECTS])('installed by %s', (way) => {
  test('it fetches a URL, a checksum from a peer, a folder and a torrent, once the clone has gone', async () => {
    for (const optional of ['koffi', '@napi-rs/blake-hash']) {
      const places = [join(packageOf(way), 'node_modules', optional), join(packageOf(way), '..', optional)]
      expect(places.some(existsSync), optional).toBe(!way.includes('without'))
    }
    const [cwd, data] = [tempFolder(), randomData(3 * MiB)]
    mkdirSync(join(cwd, 'set/inner'), { recursive: true })
    writeFileSync(join(cwd, 'set/inner/f.bin'), data)
    writeFileSync(join(cwd, 'set/notes.txt'), 'some notes')
    await publishTorrent(join(cwd, 'set'), { kind: 'hybrid' })
    const rootget = (...args: string[]) => start(commandOf(way), [...args, '--listen', LOOPBACK], { cwd })
    const get = async (...args: string[]) => {
      const { code, stdout, stderr } = await rootget('get', ...args, '--bt-listen', '127.0.0.1:0', '--json')
        .exited
      expect(code, stderr).toBe(0)
      return JSON.parse(stdout.trim().split('\n').at(-1))
    }

    const btPeer = `127.0.0.1:${await freePort()}`
    const [mirror, fileLink, folderLink] = await Promise.all([
      mirrorOf({ files: { 'f.bin': data } }),
      rootget('seed', 'set/inner/f.bin', '--scheme', 'sha256').line(/^magnet/),
      rootget('seed', 'set', '--folder', '--scheme', 'blake3').line(/^rootget:folder/),
      rootget('get', 'set.torrent', '--seed', '--bt-listen', btPeer).line(/^magnet/),
    ])
    const peer = new URL(fileLink).searchParams.get('x.peer')
    const [byChecksum] = await Promise.all([
      get('--checksum', `sha-256=${sha256(data)}`, '--peer', peer, '-o', 'by-checksum'),
      get(mirror.urlOf('f.bin'), '-o', 'by-url'),
      get(folderLink, '-d', 'by-link'),
      get('set.torrent', '--bt-peer', btPeer, '-d', 'by-torrent'),
    ])
    expect(byChecksum.verified).toBe('segments')
    for (const name of ['by-checksum', 'by-url']) expectFile(join(cwd, name), data)
    for (const dir of ['by-link', 'by-torrent'])
      expect(filesIn(join(cwd, dir, 'set'))).toEqual(filesIn(join(cwd, 'set')))
  })
})

describe.each(['tarball', 'git'])('installed by %s', (way) => {
  test.each(Object.keys(nodes))(
    'a download beside a liar, the workers, the kernels and the page work on %s',
    async (name) => {
      const env = { ...process.env, PATH: `${dirname(nodes[name])}:${process.env.PATH}` }
      const cwd = tempFolder()
      const rootget = (...args) => start(commandOf(way), args, { cwd, env })
      const file = await published(40 * MiB, { scheme: 'tiger' })
      const [liar, closing] = [
        await file.mirror({ lie: true }),
        await file.mirror({ rate: 5 * MiB, headers: { connection: 'close' } }),
      ]
      const link = await rootget('seed', file.path, '--scheme', 'tiger', '--listen', LOOPBACK).line(/^magnet/)
      const { code, stdout, stderr } = await rootget(
        'get',
        link,
        liar.file,
        closing.file,
        '--json',
        '-q',
        '--listen',
        LOOPBACK,
      ).exited
      expect([code, stderr, JSON.parse(stdout).sources.map(({ bytes }) => bytes > 0)]).toEqual([
        0,
        '',
        [false, true, true],
      ])
      expectFile(join(cwd, 'f.bin'), file.data)
      // A worker that cannot start is made up for by the main thread, so it is tried by itself.
      const worker = `new (require('worker_threads').Worker)(${JSON.stringify(join(packageOf(way), 'dist/hash-worker.js'))}).on('message', (m) => { console.log(m); process.exit() })`
      expect(await sh(cwd, nodes[name], '-e', worker)).toBe('ready')
      const daemon = rootget(
        'daemon',
        'start',
        '--foreground',
        '--json',
        '--state',
        's',
        '-d',
        'd',
        '--rpc-port',
        '0',
        '--listen',
        LOOPBACK,
      )
      const { page } = JSON.parse(await daemon.line(/^\{/))
      expect(await (await fetch(`${page}main.js`)).text()).toContain('rootget.getStatus')
    },
  )
})

test("the library's examples compile as TypeScript outside the checkout, and the first downloads and ends by itself", async () => {
  const [cwd, file] = [join(top, 'tarball'), await published(20 * MiB)]
  const examples = blocksOf('docs/library.md').map(({ code }, n) => {
    writeFileSync(join(cwd, `example${n}.ts`), code)
    return `example${n}.ts`
  })
  const options = ['--strict', '--module', 'nodenext', '--target', 'es2022', '--types', 'node']
  await sh(cwd, process.execPath, join(CHECKOUT, 'node_modules/typescript/bin/tsc'), ...options, ...examples)
  expect(await sh(cwd, process.execPath, 'example0.js', file.link, (await file.mirror()).file)).toContain(
    'segments',
  )
  expectFile(join(cwd, 'downloads/f.bin'), file.data)
})
