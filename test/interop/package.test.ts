// Installs rootget outside the checkout, as users do.
import { execFileSync } from 'node:child_process'
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { start, tempFolder } from '../support/fixtures.js'
import { launch } from '../support/process.js'
import { expectFile, LOOPBACK, MiB, published } from '../support/world.js'

const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url))
const top = mkdtempSync(join(tmpdir(), 'rootget-package-'))
const nodes = { "the machine's Node": process.execPath, 'Node 24': '' }

async function sh(cwd, command, ...args) {
  const { code, stdout, stderr } = await launch(command, args, { cwd }).exited
  if (code !== 0) throw new Error(`${command} ${args.join(' ')} exited with ${code}\n${stdout}${stderr}`)
  return stdout.trim()
}

async function install(name, spec) {
  mkdirSync(join(top, name))
  writeFileSync(join(top, name, 'package.json'), '{ "type": "module" }')
  await sh(join(top, name), 'npm', 'install', '--no-audit', '--no-fund', '--prefer-offline', spec)
}

// Both come from a repository that holds the working tree, so that the checkout's own build is left alone.
beforeAll(async () => {
  const repository = join(top, 'repository')
  const names = execFileSync('git', ['ls-files', '-co', '--exclude-standard', '-z'], {
    cwd: CHECKOUT,
    encoding: 'utf8',
  })
  for (const name of names.split('\0').filter(Boolean)) cpSync(join(CHECKOUT, name), join(repository, name))
  await sh(
    repository,
    'sh',
    '-c',
    'git init -q && git add -A && git -c user.name=test -c user.email=test@localhost commit -qm test',
  )
  await install('git', `git+file://${repository}`)
  await sh(repository, 'npm', 'ci', '--ignore-scripts', '--no-audit', '--no-fund', '--prefer-offline')
  await install(
    'pack',
    join(repository, (await sh(repository, 'npm', 'pack', '--silent')).split('\n').at(-1)),
  )
  nodes['Node 24'] = await sh(top, 'npx', '-y', 'node@24', '-p', 'process.execPath')
}, 480_000)

afterAll(() => rmSync(top, { recursive: true, force: true }))

describe.each(['pack', 'git'])('installed by %s', (way) => {
  test.each(Object.keys(nodes))(
    'the main job, the workers, the kernels and the page work on %s',
    async (name) => {
      const env = { ...process.env, PATH: `${dirname(nodes[name])}:${process.env.PATH}` }
      const cwd = tempFolder()
      const rootget = (...args) => start(join(top, way, 'node_modules/.bin/rootget'), args, { cwd, env })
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
      const worker = `new (require('worker_threads').Worker)(${JSON.stringify(join(top, way, 'node_modules/rootget/dist/hash-worker.js'))}).on('message', (m) => { console.log(m); process.exit() })`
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

test('a TypeScript program outside the checkout compiles against the library, downloads, and ends by itself', async () => {
  const [cwd, file] = [join(top, 'pack'), await published(20 * MiB)]
  const manual = readFileSync(join(CHECKOUT, 'docs/library.md'), 'utf8')
  const examples = [...manual.matchAll(/```ts\n([^]*?)```/g)].map(
    ([, code], n) => (writeFileSync(join(cwd, `example${n}.ts`), code), `example${n}.ts`),
  )
  const options = ['--strict', '--module', 'nodenext', '--target', 'es2022', '--types', 'node']
  await sh(cwd, process.execPath, join(CHECKOUT, 'node_modules/typescript/bin/tsc'), ...options, ...examples)
  expect(await sh(cwd, process.execPath, 'example0.js', file.link, (await file.mirror()).file)).toContain(
    'segments',
  )
  expectFile(join(cwd, 'downloads/f.bin'), file.data)
})
