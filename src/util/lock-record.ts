// What a lock file says, and whether the process that it names can be looked for from here.
import { hash } from 'node:crypto'
import { readFileSync, readlinkSync } from 'node:fs'
import { hostname } from 'node:os'
import { codeOf } from './errors.js'

const HEADER = 'rootget-lock 2 '
/** A record always fills this many bytes, so that it can be rewritten in place on a full disk. */
export const LOCK_BYTES = 512

export interface Holder {
  readonly pid: number
  /** Tells the process from a later one with the same id, where the system can say. */
  readonly birth: string
  /** Version 1 has none of these. */
  readonly machine?: string
  readonly boot?: string
  /** Among which processes the id counts: each container has its own. */
  readonly namespace?: string
}

export interface LockRecord extends Holder {
  /** Tells one taking of the lock from any other. */
  readonly token?: string
  /** Rises for as long as the holder lives. */
  readonly beat?: number
  /** The holder has gone, and left the record for its note. */
  readonly ended?: boolean
  /** What the holder wants its successor to know. */
  readonly note?: string
}

function orEmpty(read: () => string): string {
  try {
    return read().trim()
  } catch {
    return ''
  }
}

/** Nothing if the process has ended. */
export function birthOf(pid: number): string | undefined {
  try {
    process.kill(pid, 0)
  } catch (error) {
    if (codeOf(error) !== 'EPERM') return undefined
  }
  const status = orEmpty(() => readFileSync(`/proc/${pid}/stat`, 'latin1'))
  const fields = status.slice(status.lastIndexOf(')') + 2).split(' ')
  return fields[0] === 'Z' ? undefined : (fields[19] ?? '-')
}

let self: Holder | undefined

export function thisProcess(): Holder {
  self ??= {
    pid: process.pid,
    birth: birthOf(process.pid) ?? '-',
    machine: hash('sha256', hostname() + orEmpty(() => readFileSync('/etc/machine-id', 'latin1'))).slice(
      0,
      16,
    ),
    boot: orEmpty(() => readFileSync('/proc/sys/kernel/random/boot_id', 'latin1')),
    namespace: orEmpty(() => readlinkSync('/proc/self/ns/pid')),
  }
  return self
}

/** Its process id means the same here. Version 1 does not say, and is taken at its word. */
export function isNeighbour({ machine, boot, namespace }: Holder): boolean {
  const here = thisProcess()
  return (
    machine === undefined || (machine === here.machine && boot === here.boot && namespace === here.namespace)
  )
}

export const formatLock = (record: LockRecord): Buffer =>
  Buffer.from(`${(HEADER + JSON.stringify(record)).padEnd(LOCK_BYTES - 1)}\n`)

/** `damaged`: a crash, or a write under way, left this of a record. `foreign`: the file is no lock of ours. */
export function parseLock(text: string): LockRecord | 'damaged' | 'foreign' {
  const [, pid, birth] = /^([1-9]\d{0,8}) (\d+|-)\n$/.exec(text) ?? []
  if (birth !== undefined) return { pid: Number(pid), birth }
  if (text.length > LOCK_BYTES) return 'foreign'
  if (!text.startsWith(HEADER)) return HEADER.startsWith(text.replaceAll('\0', '')) ? 'damaged' : 'foreign'
  try {
    const record = JSON.parse(text.slice(HEADER.length)) as LockRecord
    const isSound = Number.isInteger(record.pid) && record.pid > 0 && typeof (record.note ?? '') === 'string'
    return isSound ? record : 'damaged'
  } catch {
    return 'damaged'
  }
}
