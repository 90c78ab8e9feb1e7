// Puts a disk in place of the real one that fails its Nth operation under one folder.
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { disk } from '../../src/util/disk.js'

/** `short` makes a write take half of its bytes. `power` fails all from then on, and loses what was not synced. */
export const FAULTS = ['ENOSPC', 'EIO', 'short', 'power'] as const

const real = { ...disk }

export function faultyDisk(
  folder: string,
  fault: (typeof FAULTS)[number],
  failAt: number,
  hooks: { afterEach(): void; onPowerCut?(): void },
) {
  let count = 0
  /** By path, what a file that has been written since held at its last sync. */
  const synced = new Map<string, Buffer>()
  const handles = new Set<{ path: string }>()
  const pending = new Set<Promise<unknown>>()

  async function operate(run: () => Promise<unknown>, halved?: () => Promise<unknown>) {
    const counts = fault !== 'short' || halved
    const fails = counts && (++count === failAt || (fault === 'power' && count > failAt))
    if (fails && fault === 'power') hooks.onPowerCut?.()
    if (fails && fault !== 'short')
      throw Object.assign(new Error(`injected ${fault}`), { code: fault === 'ENOSPC' ? fault : 'EIO' })
    const running = fails ? halved() : run()
    pending.add(running)
    const result = await running.finally(() => pending.delete(running))
    hooks.afterEach()
    return result
  }

  function wrap(file, path: string) {
    const handle = { path }
    handles.add(handle)
    const changing = (run) => () => {
      if (!synced.has(handle.path) && existsSync(handle.path))
        synced.set(handle.path, readFileSync(handle.path))
      return run()
    }
    return {
      stat: () => file.stat(),
      chmod: (mode) => file.chmod(mode),
      chown: (...owner) => file.chown(...owner),
      close: () => (handles.delete(handle), file.close()),
      read: (...args) => operate(() => file.read(...args)),
      truncate: (length) => operate(changing(() => file.truncate(length))),
      write: (bytes, offset, length, position) =>
        operate(
          changing(() => file.write(bytes, offset, length, position)),
          () => file.write(bytes, offset, Math.ceil(length / 2), position),
        ),
      sync: () => operate(async () => void synced.delete(handle.path)),
    }
  }

  const faulty = {
    open: (path, ...rest) => operate(async () => wrap(await real.open(path, ...rest), path)),
    create: (path, ...rest) => operate(async () => wrap(await real.create(path, ...rest), path)),
    link: (from, to) =>
      operate(async () => {
        await real.link(from, to)
        if (synced.has(from)) synced.set(to, synced.get(from))
      }),
    unlink: (path) => operate(async () => (await real.unlink(path), synced.delete(path))),
    makeFolder: (...args) => operate(() => real.makeFolder(...args)),
    remove: (path) => operate(async () => (await real.remove(path), synced.delete(path))),
    // The worst case: a new name is durable at once, and the data under it is not.
    rename: (from, to) =>
      operate(async () => {
        await real.rename(from, to)
        if (synced.has(from)) synced.set(to, synced.get(from))
        else synced.delete(to)
        synced.delete(from)
        for (const handle of handles) if (handle.path === from) handle.path = to
      }),
  }
  for (const [name, operation] of Object.entries(faulty))
    disk[name] = (path, ...rest) => (path.startsWith(folder) ? operation : real[name])(path, ...rest)

  /** Brings the real disk back, and says whether the fault was reached. */
  return async () => {
    await Promise.allSettled(pending)
    Object.assign(disk, real)
    if (fault === 'power') for (const [path, bytes] of synced) writeFileSync(path, bytes)
    hooks.afterEach()
    return count >= failAt
  }
}
