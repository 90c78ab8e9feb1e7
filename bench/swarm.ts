// Eight downloaders that start together, and know only a hub and one capped origin: with a tree, and as a cold fleet.
// Then the simulated crowds.
import { hash } from 'node:crypto'
import { readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { coldFleet } from '../test/simulation/cold.js'
import { crowd } from '../test/simulation/world.js'
import { startMirror, type MirrorOptions } from '../test/support/mirror.js'
import { CLI, launch } from '../test/support/process.js'
import {
  checkAndRemove,
  LOOPBACK,
  makeFile,
  median,
  MiB,
  printTable,
  rootget,
  scratchFolder,
} from './measure.js'

const [NODES, SIZE, RATE] = [8, 128 * MiB, 8e6]
const ROUNDS = Number(process.env.ROUNDS ?? 3)
const COLD_RATE = 6e6

interface Round {
  seconds: number
  copies: number
}

/** `inputs` tell each process what to get, beside the origin's URL. */
async function race(path: string, options: MirrorOptions, inputs: string[]): Promise<Round> {
  const folder = dirname(path)
  const rounds: Round[] = []
  for (let round = 0; round < ROUNDS; round++) {
    const origin = await startMirror(options)
    const hub = launch(process.execPath, [CLI, 'hub', '--state', folder, ...LOOPBACK])
    const flags = ['--seed', '--bootstrap', await hub.line(/^\/ip4/), ...LOOPBACK]
    const started = performance.now()
    const nodes = Array.from({ length: NODES }, (_, n) =>
      launch(process.execPath, [
        CLI,
        'get',
        ...inputs,
        origin.urlOf('f'),
        '-o',
        join(folder, `copy${n}`),
        ...flags,
      ]),
    )
    try {
      await Promise.all(nodes.map((node) => node.line(/^urn:/)))
      rounds.push({ seconds: (performance.now() - started) / 1000, copies: origin.bytes / SIZE })
    } finally {
      await Promise.all([...[hub, ...nodes].map((node) => node.stop()), origin.close()])
    }
    for (const n of nodes.keys()) checkAndRemove(join(folder, `copy${n}`), path)
  }
  return {
    seconds: median(rounds.map(({ seconds }) => seconds)),
    copies: median(rounds.map(({ copies }) => copies)),
  }
}

export async function run(): Promise<void> {
  const folder = scratchFolder()
  const path = makeFile(folder, 'f', SIZE)
  const link = (await rootget('publish', path)).stdout.trim()
  const [f, key] = [readFileSync(path), join(folder, 'key')]
  writeFileSync(key, 'a dummy secret for a benchmark\n')
  const files = { f, 'f.fuchsia.tree': readFileSync(`${path}.fuchsia.tree`) }
  const warm = await race(path, { files, rate: RATE }, [link])
  const keyed = ['--checksum', `sha-256=${hash('sha256', f)}`, '--swarm-key', key]
  const cold = await race(path, { files: { f }, rate: COLD_RATE }, keyed)
  const row = (Swarm: string, copies: number, seconds: number, ideal: number) => ({
    Swarm,
    'Origin sent': `${copies.toFixed(2)} copies`,
    'All done after': `${seconds.toFixed(1)} s`,
    Ideal: `${ideal.toFixed(1)} s`,
    Ratio: `${(seconds / ideal).toFixed(2)}x`,
  })
  const simulated = (name: string, { originCopies, seconds, idealSeconds }: ReturnType<typeof crowd>) =>
    row(`1,000 ${name}, 16 MiB`, originCopies, seconds, idealSeconds)
  printTable([
    row(`${NODES} processes, 128 MiB`, warm.copies, warm.seconds, SIZE / RATE),
    row(`${NODES} cold processes, 128 MiB`, cold.copies, cold.seconds, SIZE / COLD_RATE),
    simulated('cold simulated nodes', coldFleet(1000, 16 * MiB, 1).run()),
    simulated('honest simulated peers', crowd(1000, 16 * MiB, 1, { honest: true })),
    simulated('simulated peers that lie and leave', crowd(1000, 16 * MiB, 1)),
  ])
}
