// What a download can be doing, and how each event changes that. Pure.
import type { ByteRange, ReadonlyRangeSet } from '../util/ranges.js'
import type { DownloadStatus, Verified } from './types.js'

/** How much of the output is there. */
export interface Progress {
  readonly verified: Verified
  /** The part of the file that is the output. It has no end while the size is unknown. */
  readonly window: ByteRange
  readonly have: ReadonlyRangeSet
  readonly completedBytes: number
  /** Local bytes are being read. */
  readonly isChecking: boolean
}

export type State =
  /** It waits for its name, its tree or its size. */
  | { readonly phase: 'connecting' }
  /** A file under its name is being compared with its hash. */
  | { readonly phase: 'examining' }
  | { readonly phase: 'fetching' | 'finishing' | 'done'; readonly progress: Progress }
  | { readonly phase: 'failed'; readonly progress: Progress | undefined }

export type Change =
  | { readonly type: 'connecting' | 'examining' | 'fetched' | 'done' | 'failed' }
  /** The output starts over, with this to show how far it is. */
  | { readonly type: 'begun'; readonly progress: Progress }

export const progressOf = (state: State): Progress | undefined =>
  'progress' in state ? state.progress : undefined

export function changed(state: State, change: Change): State {
  const progress = progressOf(state)
  switch (change.type) {
    case 'connecting':
    case 'examining':
      return { phase: change.type }
    case 'begun':
      return { phase: 'fetching', progress: change.progress }
    case 'failed':
      return { phase: 'failed', progress }
    case 'fetched':
    case 'done':
      if (!progress) throw new Error(`a download cannot be ${change.type} while it is ${state.phase}`)
      return { phase: change.type === 'done' ? 'done' : 'finishing', progress }
  }
}

export function phaseShown(state: State): DownloadStatus['phase'] {
  if (state.phase === 'fetching') return state.progress.isChecking ? 'checking' : 'downloading'
  return state.phase === 'examining' ? 'checking' : state.phase
}
