// What every benchmark needs: whole-process timing, medians and a table. Needs GNU time (Debian's `time`).
import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { appendFileSync, existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { cpus, tmpdir } from 'node:os'
import { join } from 'node:path'
import { randomData } from '../test/support/data.js'
import { CLI } from '../test/support/process.js'

export interface Run {
  seconds: number
  cpuSeconds: number
  peakMiB: number
  stdout: string
}

export async function timed(command: string, args: string[]): Promise<Run> {
  const started = performance.now()
  const child = spawn('/usr/bin/time', ['-f', 'usage %U %S %M', command, ...args], {
    stdio: ['ignore', 'pipe', 'pipe'],
  })
  let stdout = ''
  let stderr = ''
  child.stdout.on('data', (text: Buffer) => (stdout += text.toString()))
  child.stderr.on('data', (text: Buffer) => (stderr += text.toString()))
  const [code] = (await once(child, 'close')) as [number]
  const seconds = (performance.now() - started) / 1000
  const usage = /usage (\S+) (\S+) (\d+)\s*$/.exec(stderr)
  if (code !== 0 || !usage) throw new Error(`${command} ${args.join(' ')} exited with ${code}\n${stderr}`)
  return {
    seconds,
    cpuSeconds: Number(usage[1]) + Number(usage[2]),
    peakMiB: Number(usage[3]) / 1024,
    stdout,
  }
}

export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b)
  return (sorted[Math.floor((sorted.length - 1) / 2)]! + sorted[Math.floor(sorted.length / 2)]!) / 2
}

/** A memory-backed folder where the machine has one. It is removed when the process exits. */
export function scratchFolder(): string {
  const folder = mkdtempSync(join(existsSync('/dev/shm') ? '/dev/shm' : tmpdir(), 'rootget-bench-'))
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }))
  return folder
}

export function printTable(rows: Record<string, string | number>[]): void {
  const columns = Object.keys(rows[0] ?? {})
  const line = (cells: (string | number | undefined)[]): void => console.log(`| ${cells.join(' | ')} |`)
  console.log(`\n${cpus().length} x ${cpus()[0]?.model}, Node ${process.version}\n`)
  line(columns)
  line(columns.map(() => '---'))
  for (const row of rows) line(columns.map((column) => row[column]))
}

/** A number from the environment. */
export const setting = (name: string, usual: number): number => Number(process.env[name] ?? usual)

export const MiB = 2 ** 20
export const LOOPBACK = ['--listen', '/ip4/127.0.0.1/tcp/0']

export const rootget = (...args: string[]): Promise<Run> => timed(process.execPath, [CLI, ...args])

/** Writes bytes that do not compress, and returns the path. */
export function makeFile(folder: string, name: string, size: number): string {
  const path = join(folder, name)
  writeFileSync(path, '')
  for (let at = 0; at < size; at += 64 * MiB)
    appendFileSync(path, randomData(Math.min(64 * MiB, size - at), at))
  return path
}

/** Throws unless the copy is the original, and removes it. */
export function checkAndRemove(copy: string, original: string): void {
  execFileSync('cmp', [copy, original])
  rmSync(copy)
}

const mediansOf = (runs: Run[]): Omit<Run, 'stdout'> => ({
  seconds: median(runs.map((run) => run.seconds)),
  cpuSeconds: median(runs.map((run) => run.cpuSeconds)),
  peakMiB: median(runs.map((run) => run.peakMiB)),
})

/** Runs each contender in turn, `rounds` times. Gives the medians of each, and of the first's ratio to each other. */
export async function alternate(rounds: number, ...contenders: (() => Promise<Run>)[]) {
  const runs: Run[][] = contenders.map(() => [])
  for (let round = 0; round < rounds; round++) {
    for (const [index, contender] of contenders.entries()) runs[index]!.push(await contender())
  }
  const [first = [], ...rest] = runs
  const others = rest.map((all) => ({
    theirs: mediansOf(all),
    ratio: median(first.map((run, round) => run.seconds / all[round]!.seconds)),
  }))
  return { ours: mediansOf(first), ...others[0]!, others }
}

export const usageText = ({ seconds, cpuSeconds, peakMiB }: Omit<Run, 'stdout'>): string =>
  `${seconds.toFixed(2)} s, ${cpuSeconds.toFixed(1)} CPU-s, ${peakMiB.toFixed(0)} MiB`
