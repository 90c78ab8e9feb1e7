// Eight downloaders that start together, and know only a hub and one capped origin; then the simulated crowd.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { crowd } from '../test/simulation/world.js'
import { startMirror } from '../test/support/mirror.js'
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

const [NODES, SIZE, RATE, ROUNDS] = [8, 128 * MiB, 8e6, 3]

export async function run(): Promise<void> {
  const folder = scratchFolder()
  const path = makeFile(folder, 'f', SIZE)
  const link = (await rootget('publish', path)).stdout.trim()
  const files = { f: readFileSync(path), 'f.fuchsia.tree': readFileSync(`${path}.fuchsia.tree`) }
  const rounds = []
  for (let round = 0; round < ROUNDS; round++) {
    const origin = await startMirror({ files, rate: RATE })
    const hub = launch(process.execPath, [CLI, 'hub', '--state', folder, ...LOOPBACK])
    const flags = ['--seed', '--bootstrap', await hub.line(/^\/ip4/), ...LOOPBACK]
    const started = performance.now()
    const nodes = Array.from({ length: NODES }, (_, n) =>
      launch(process.execPath, [
        CLI,
        'get',
        link,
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
  const row = (Swarm: string, copies: number, seconds: number, ideal: number) => ({
    Swarm,
    'Origin sent': `${copies.toFixed(2)} copies`,
    'All done after': `${seconds.toFixed(1)} s`,
    Ideal: `${ideal.toFixed(1)} s`,
    Ratio: `${(seconds / ideal).toFixed(2)}x`,
  })
  const simulated = crowd(1000, 16 * MiB, 1)
  printTable([
    row(
      `${NODES} processes, 128 MiB`,
      median(rounds.map(({ copies }) => copies)),
      median(rounds.map(({ seconds }) => seconds)),
      SIZE / RATE,
    ),
    row('1,000 simulated peers, 16 MiB', simulated.originCopies, simulated.seconds, simulated.idealSeconds),
  ])
}
