// Whole downloads, beside aria2, libtorrent or the limit. Needs Debian's nginx-light, aria2 and python3-libtorrent.
// Arguments pick rows: uneven, fast, chain, peer, long, small, memory.
import { readFileSync, rmSync } from 'node:fs'
import { basename, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { startMirror } from '../test/support/mirror.js'
import { startNginx } from '../test/support/nginx.js'
import { CLI, launch } from '../test/support/process.js'
import { startLongLink } from './long-link.js'
import {
  alternate,
  checkAndRemove,
  LOOPBACK,
  makeFile,
  MiB,
  printTable,
  rootget,
  scratchFolder,
  timed,
  usageText,
  type Run,
} from './measure.js'

type Row = { Work: string; rootget: string; Beside: string; Result: string; 'Must reach': string }

const ROUNDS = Number(process.env.ROUNDS ?? 5)
const [www, out] = [scratchFolder(), scratchFolder()]
const cleanUps: (() => unknown)[] = []

async function prepare(size: number, ...flags: string[]) {
  const path = makeFile(www, `f${size}`, size)
  cleanUps.push(() => rmSync(path))
  const link = (await rootget('publish', path, ...flags)).stdout.trim()
  /** Checks the output of a download, after it has been timed. */
  const checked = (download: () => Promise<Run>) => () =>
    download().then((run) => (checkAndRemove(join(out, basename(path)), path), run))
  return {
    path,
    link,
    name: basename(path),
    checked,
    get: (...sources: string[]) => checked(() => rootget('get', link, ...sources, '-d', out, ...LOOPBACK)),
  }
}

async function started<T extends { close(): unknown }>(starting: Promise<T>): Promise<T> {
  const server = await starting
  cleanUps.push(() => server.close())
  return server
}

function background(command: string, args: string[], pattern: RegExp): Promise<string> {
  const child = launch(command, args)
  cleanUps.push(() => child.stop('SIGKILL'))
  return child.line(pattern)
}

const seed = async (path: string): Promise<string> =>
  /x\.peer=([^&]+)/.exec(await background(process.execPath, [CLI, 'seed', path, ...LOOPBACK], /^magnet/))![1]!

const WORK: Record<string, () => Promise<Row[]>> = {
  async uneven() {
    const { path, name, get } = await prepare(256 * MiB)
    const files = {
      [name]: readFileSync(path),
      [`${name}.fuchsia.tree`]: readFileSync(`${path}.fuchsia.tree`),
    }
    const caps = [30e6, 15e6, 5e6, 0.2e6]
    const kinds = [{ lie: true }, { stall: true }, ...caps.toReversed().map((rate) => ({ rate }))]
    const mirrors = await Promise.all(
      kinds.map((kind) => started(startMirror({ files, delayMs: 30, ...kind }))),
    )
    const { ours } = await alternate(ROUNDS, get(...mirrors.map((mirror) => mirror.urlOf(name))))
    const limit = (256 * MiB) / caps.reduce((a, b) => a + b)
    return [
      {
        Work: 'Uneven mirrors, 256 MiB',
        rootget: usageText(ours),
        Beside: `the limit: ${limit.toFixed(2)} s`,
        Result: `${(ours.seconds / limit).toFixed(2)}x`,
        'Must reach': '1.2x',
      },
    ]
  },

  async fast() {
    const { urls } = await started(startNginx({ root: www, hosts: [1, 2, 3, 4].map((n) => `127.0.0.${n}`) }))
    const { path, get, checked } = await prepare(
      1024 * MiB,
      '--metalink',
      ...urls.flatMap((url) => ['--mirror', url]),
    )
    const { ours, theirs, ratio } = await alternate(
      ROUNDS,
      get(),
      checked(() => timed('aria2c', ['--no-conf', '-q', '-d', out, `${path}.meta4`])),
    )
    return [
      {
        Work: 'Fast mirrors, 1 GiB',
        rootget: usageText(ours),
        Beside: `aria2c: ${usageText(theirs)}`,
        Result: `${ratio.toFixed(2)}x`,
        'Must reach': '1.0x',
      },
    ]
  },

  async chain() {
    const { urls } = await started(startNginx({ root: www, hosts: [1, 2, 3, 4].map((n) => `127.0.0.${n}`) }))
    const { path, name, get, checked } = await prepare(1024 * MiB)
    const mirrors = urls.map((url) => url + name)
    const [, hex] = /sha256:(\w+)/.exec((await rootget('publish', path, '--scheme', 'sha256')).stdout) ?? []
    const { ours, theirs, ratio } = await alternate(
      ROUNDS,
      checked(() => rootget('get', ...mirrors, '--checksum', `sha-256=${hex}`, '--require-tree', '-d', out)),
      get(...mirrors),
    )
    return [
      {
        Work: 'Fast mirrors, 1 GiB, by a SHA-256 chain',
        rootget: usageText(ours),
        Beside: `by a Fuchsia tree: ${usageText(theirs)}`,
        Result: `${ratio.toFixed(2)}x`,
        'Must reach': '1.15x',
      },
    ]
  },

  async peer() {
    const { path, get, checked } = await prepare(1024 * MiB)
    const [script, torrent] = [
      fileURLToPath(new URL('torrent-peer.py', import.meta.url)),
      join(www, 'torrent'),
    ]
    const port = await background('/usr/bin/python3', [script, 'seed', path, torrent], /^\d+$/)
    const peer = await seed(path)
    const settings = { libtorrent: [], 'libtorrent, RC4 forced': ['rc4'] }
    const rows: Row[] = []
    for (const [name, flags] of Object.entries(settings)) {
      const libtorrent = checked(() =>
        timed('/usr/bin/python3', [script, 'get', torrent, port, out, ...flags]),
      )
      const { ours, theirs, ratio } = await alternate(ROUNDS, get(peer), libtorrent)
      rows.push({
        Work: 'One peer, 1 GiB, encrypted',
        rootget: usageText(ours),
        Beside: `${name}: ${usageText(theirs)}`,
        Result: `${ratio.toFixed(2)}x`,
        'Must reach': '1.0x',
      })
    }
    return rows
  },

  async long() {
    const [size, rate] = [Number(process.env.LONG_MIB ?? 512) * MiB, 25e6]
    const { path, name, get } = await prepare(size)
    const far = async (port: number) => (await started(startLongLink(port, { roundTripMs: 100, rate }))).port
    const peer = await seed(path)
    const sources = {
      mirror: `http://127.0.0.1:${await far((await started(startNginx({ root: www }))).port)}/${name}`,
      peer: peer.replace(/tcp\/\d+/, `tcp/${await far(Number(/tcp\/(\d+)/.exec(peer)![1]))}`),
    }
    const rows: Row[] = []
    for (const [kind, source] of Object.entries(sources)) {
      const { ours } = await alternate(Math.min(3, ROUNDS), get(source))
      rows.push({
        Work: `Long link, one ${kind}, ${size / MiB} MiB`,
        rootget: usageText(ours),
        Beside: `the cap: ${(size / rate).toFixed(2)} s`,
        Result: `${((100 * size) / rate / ours.seconds).toFixed(0)}%`,
        'Must reach': '85%',
      })
    }
    return rows
  },

  async small() {
    const { name, get } = await prepare(MiB)
    const { url } = await started(startNginx({ root: www }))
    const { ours, theirs } = await alternate(4 * ROUNDS + 1, get(url + name), () =>
      timed(process.execPath, ['-e', '0']),
    )
    return [
      {
        Work: 'Small job, 1 MiB',
        rootget: usageText(ours),
        Beside: `\`node -e 0\`: ${usageText(theirs)}`,
        Result: `${((ours.seconds - theirs.seconds) * 1000).toFixed(0)} ms more`,
        'Must reach': '250 ms more',
      },
    ]
  },

  async memory() {
    const { url } = await started(startNginx({ root: www }))
    const peaks: Record<string, number[]> = { 'a file': [], 'a pipe that is read at 100 MB/s': [] }
    const reader = `let n=0,t=Date.now();(async()=>{for await(const c of process.stdin){n+=c.length;const d=t+n/1e5-Date.now();if(d>5)await new Promise(r=>setTimeout(r,d))}console.log(n)})()`
    for (const size of [512 * MiB, 5120 * MiB]) {
      const { link, name, get } = await prepare(size)
      const [file, pipe] = Object.values(peaks)
      file!.push((await get(url + name)()).peakMiB)
      const script = '/usr/bin/time -f "peak %M" "$0" "$1" get "$2" "$3" -q -o - | "$0" -e "$4"'
      const { stdout, stderr } = await launch('sh', [
        '-c',
        script,
        process.execPath,
        CLI,
        link,
        url + name,
        reader,
      ]).exited
      if (Number(stdout) !== size) throw new Error(`the pipe carried ${stdout} bytes\n${stderr}`)
      pipe!.push(Number(/peak (\d+)/.exec(stderr)![1]) / 1024)
    }
    return Object.entries(peaks).map(([output, [small, large]]) => ({
      Work: `Memory, into ${output}`,
      rootget: `5 GiB: ${large!.toFixed(0)} MiB`,
      Beside: `0.5 GiB: ${small!.toFixed(0)} MiB`,
      Result: `${(100 * Math.abs(large! / small! - 1)).toFixed(0)}% apart`,
      'Must reach': '256 MiB, 25%',
    }))
  },
}

export async function run(names: string[]): Promise<void> {
  const rows: Row[] = []
  for (const name of names.length > 0 ? names : Object.keys(WORK)) {
    try {
      rows.push(...(await WORK[name]!()))
    } finally {
      for (const cleanUp of cleanUps.splice(0)) await cleanUp()
    }
  }
  printTable(rows)
}
