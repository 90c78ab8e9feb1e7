// What every benchmark needs: whole-process timing, medians and a table. Needs GNU time (Debian's `time`).
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync, existsSync } from 'node:fs'
import { cpus, tmpdir } from 'node:os'
import { join } from 'node:path'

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
