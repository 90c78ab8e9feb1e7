// The Merkle-radix index in LevelDB at two sizes, and a follower's traffic after one change.
import { fileURLToPath } from 'node:url'
import { catchUp } from '../test/support/catch-up.js'
import { median, printTable, scratchFolder, timed } from './measure.js'

const script = fileURLToPath(new URL('index-size.ts', import.meta.url))

export async function run(): Promise<void> {
  const sizes = [100_000, 1_000_000].map((entries) => {
    const folder = scratchFolder()
    const step = (mode: string) =>
      timed(process.execPath, ['--import', 'tsx', script, mode, String(entries), folder])
    return { step, rounds: [] as Record<string, number>[] }
  })
  for (const { step } of sizes) await step('build')
  for (let round = 0; round < 3; round++) {
    for (const { step, rounds } of sizes) rounds.push(JSON.parse((await step('measure')).stdout))
  }
  const row = (What: string, key: string, unit: string, digits: number) => {
    const [small, large] = sizes.map(({ rounds }) => median(rounds.map((each) => each[key]!))) as [
      number,
      number,
    ]
    return {
      What,
      '100,000 entries': `${small.toFixed(digits)} ${unit}`,
      '1,000,000 entries': `${large.toFixed(digits)} ${unit}`,
      Growth: `${(large / small).toFixed(2)}x`,
    }
  }
  printTable([
    row('A proof, made and checked', 'proofMs', 'ms', 2),
    row('An insert', 'insertMs', 'ms', 2),
    row('The longest proof', 'proofBytes', 'B', 0),
    row('Memory', 'anonymous', 'MiB', 0),
    row('Memory, with mapped tables', 'resident', 'MiB', 0),
  ])
  const { bytes } = await catchUp(100_000, scratchFolder())
  console.log(
    `\nAfter one change in 100,000 entries, a follower caught up with ${(bytes / 1024).toFixed(1)} KiB on the wire.`,
  )
}
