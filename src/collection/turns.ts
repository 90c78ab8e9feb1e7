import { swallow } from '../util/debug-log.js'

/** Makes a job that runs one at a time. All calls made during a run share the next: a group commit. */
export function sharedRuns(job: () => Promise<void>): () => Promise<void> {
  let last = Promise.resolve()
  let next: Promise<void> | undefined
  return () => {
    next ??= last.catch(swallow).then(() => {
      next = undefined
      return job()
    })
    last = next
    return next
  }
}

export function* batchesOf<T>(items: readonly T[], size: number): Generator<T[]> {
  for (let at = 0; at < items.length; at += size) yield items.slice(at, at + size)
}
