import { readFile, stat } from 'node:fs/promises'
import { resolve } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { swallow } from './debug-log.js'
import { disk, writeFully } from './disk.js'
import { codeOf, ExitCode, fileError, RootgetError } from './errors.js'

/** How long an empty lock file may be one that its owner is still writing. */
const WRITING_MS = 200

/** The locks that this process holds. One of its own that it could not remove must not block it. */
const held = new Set<string>()

/** Tells a process from a later one with the same id, where the system can say. Nothing if it has ended. */
async function birthOf(pid: number): Promise<string | undefined> {
  try {
    process.kill(pid, 0)
  } catch (error) {
    if (codeOf(error) !== 'EPERM') return undefined
  }
  const status = await readFile(`/proc/${pid}/stat`, 'latin1').catch(() => '')
  const fields = status.slice(status.lastIndexOf(')') + 2).split(' ')
  return fields[0] === 'Z' ? undefined : (fields[19] ?? '-')
}

/** The id of the live process that holds the lock, if any. */
export async function lockHolder(path: string): Promise<number | undefined> {
  const match = /^([1-9]\d{0,8}) (\S+)\n$/.exec(await readFile(path, 'latin1').catch(() => ''))
  const pid = Number(match?.[1])
  return match && (await birthOf(pid)) === match[2] ? pid : undefined
}

/**
 * Takes a lock file, and returns the function that lets it go. A lock whose process has ended is taken over.
 * If it is held, fails with exit code 11 and "`what` is in use by process N".
 */
export async function takeLock(path: string, what: string): Promise<() => Promise<void>> {
  if (held.has(resolve(path))) throw inUse(what, process.pid)
  held.add(resolve(path))
  try {
    await claim(path, what)
  } catch (error) {
    held.delete(resolve(path))
    throw error
  }
  return () =>
    disk
      .remove(path)
      .catch(swallow)
      .finally(() => held.delete(resolve(path)))
}

const inUse = (what: string, pid: number): Error =>
  new RootgetError(`${what} is in use by process ${pid}`, ExitCode.busy)

async function claim(path: string, what: string): Promise<void> {
  const mine = Buffer.from(`${process.pid} ${await birthOf(process.pid)}\n`)
  for (;;) {
    try {
      const file = await disk.open(path, 'wx')
      try {
        await writeFully(file, mine, 0).finally(() => file.close())
      } catch (error) {
        await disk.remove(path).catch(swallow)
        throw error
      }
      return
    } catch (error) {
      if (codeOf(error) !== 'EEXIST') throw fileError(error, `write ${path}`)
    }
    const seen = await stat(path).catch(swallow)
    if (seen?.size === 0) await sleep(WRITING_MS)
    const holder = await lockHolder(path)
    if (holder && holder !== process.pid) throw inUse(what, holder)
    // Another process may have replaced the stale lock meanwhile.
    const now = await stat(path).catch(swallow)
    if (now?.ctimeMs !== seen?.ctimeMs) continue
    await disk.remove(path).catch((error: unknown) => Promise.reject(fileError(error, `remove ${path}`)))
  }
}
