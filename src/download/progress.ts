import type { SourcePool } from './sources/source-pool.js'

const PROGRESS_MS = 500
/** While every source is away for longer than this, there is nothing new to tell. */
const RESTING_MS = 5000

/** Calls `report` at intervals, until the function that it returns is called. */
export function reportProgress(sources: SourcePool, report: () => void): () => void {
  let timer: NodeJS.Timeout | undefined
  let resting = false
  const arm = (): void => {
    const later = performance.now() + RESTING_MS
    const live = sources.members.filter(({ record }) => !record.givenUp)
    resting = live.length > 0 && live.every(({ record }) => record.restUntil > later)
    clearTimeout(timer)
    timer = setTimeout(
      () => {
        arm()
        report()
      },
      resting ? RESTING_MS : PROGRESS_MS,
    )
  }
  const unsubscribe = sources.changed.subscribe(() => resting && arm())
  arm()
  return () => {
    unsubscribe()
    clearTimeout(timer)
  }
}
