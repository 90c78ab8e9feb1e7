import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

/** Keeps this process, and those that it starts, out of the user's state and cache folders. Returns what clears up. */
export function useScratchState() {
  const folder = mkdtempSync(join(tmpdir(), 'rootget-state-'))
  process.env.XDG_STATE_HOME = process.env.LOCALAPPDATA = folder
  // Unless a cache is shared by the whole run: each new one makes the first commands slow.
  process.env.XDG_CACHE_HOME = process.env.SHARED_CACHE_HOME ?? join(folder, 'cache')
  // There the state folder follows from the home folder alone.
  if (process.platform === 'darwin') process.env.HOME = folder
  return () => rmSync(folder, { recursive: true, force: true })
}
