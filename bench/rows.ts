// A table whose rows are picked by name, and the clearing up after each.
import { launch } from '../test/support/process.js'
import { alternate, printTable, usageText, type Run } from './measure.js'

export type Row = Record<'Work' | 'rootget' | 'Beside' | 'Result', string>

const cleanUps: (() => unknown)[] = []

/** What was started last is ended first. */
export const afterRow = (cleanUp: () => unknown): void => void cleanUps.unshift(cleanUp)

let clearing = Promise.resolve()

/** A signal and the row that it fails both ask for this, and neither may exit before it is done. */
function clearUp(): Promise<void> {
  clearing = clearing.then(async () => {
    for (const cleanUp of cleanUps.splice(0)) await cleanUp()
  })
  return clearing
}

export async function started<T extends { close(): unknown }>(starting: Promise<T>): Promise<T> {
  const server = await starting
  afterRow(() => server.close())
  return server
}

/** A process that lasts as long as the row. */
export function background(command: string, args: string[]): ReturnType<typeof launch> {
  const child = launch(command, args)
  afterRow(() => child.stop('SIGKILL'))
  return child
}

export type Peer = [name: string, run: () => Promise<Run>]

/** Runs rootget and its peers in turn, and gives a row for each peer. */
export async function beside(
  Work: string,
  rounds: number,
  ourRun: () => Promise<Run>,
  ...peers: Peer[]
): Promise<Row[]> {
  const { ours, others } = await alternate(rounds, ourRun, ...peers.map(([, run]) => run))
  return others.map(({ theirs, ratio }, index) => ({
    Work,
    rootget: usageText(ours),
    Beside: `${peers[index]![0]}: ${usageText(theirs)}`,
    Result: `${ratio.toFixed(2)}x`,
  }))
}

/** Measures the named work, or all of it. */
export async function printRows(
  work: Record<string, () => Promise<Row | Row[]>>,
  names: string[],
): Promise<void> {
  const unknown = names.find((name) => !Object.hasOwn(work, name))
  if (unknown) throw new Error(`there is no row ${unknown}, only ${Object.keys(work).join(', ')}`)
  // Namespaces and files on a disk would outlast an interrupted run.
  for (const signal of ['SIGINT', 'SIGTERM'])
    process.once(signal, () => void clearUp().finally(() => process.exit(1)))
  const rows: Row[] = []
  for (const [name, measure] of Object.entries(work)) {
    if (names.length > 0 && !names.includes(name)) continue
    try {
      rows.push(...[await measure()].flat())
    } finally {
      await clearUp()
    }
  }
  printTable(rows)
}
