// The names that this process's downloads are using, so that they keep out of each other's way without a lock file.
import { Notifier } from '../../util/async.js'

const finalPaths = new Set<string>()
const workingPaths = new Set<string>()
const freed = new Notifier()

export const isFinalName = (path: string): boolean => finalPaths.has(path)

/** Returns the function that gives them up. */
export function useWorkingNames(paths: readonly string[]): () => void {
  for (const path of paths) workingPaths.add(path)
  return () => {
    for (const path of paths) workingPaths.delete(path)
    freed.notify()
  }
}

/**
 * Waits while another download works under the name, as `a` does under `a.part`. Returns the function that gives
 * it up, or nothing if another download is to have it.
 */
export async function useFinalName(path: string, signal: AbortSignal): Promise<(() => void) | undefined> {
  if (workingPaths.has(path)) await freed.until(() => !workingPaths.has(path), signal)
  if (finalPaths.has(path)) return undefined
  finalPaths.add(path)
  return () => void finalPaths.delete(path)
}
