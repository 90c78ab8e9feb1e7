import type { Settings } from '../../options/table.js'
import type { Requests } from '../get/requests.js'
import type { Outcomes } from './outcomes.js'
import type { Screen } from './screen.js'
import type { Session, Unfinished } from '../get/session.js'

/** What a run of aria2c is given, with RPC or without. */
export interface Context {
  readonly flags: Settings
  readonly requests: Requests
  readonly screen: Screen
  readonly outcomes: Outcomes
  /** From now on, the session file lists what `unfinished` gives. Nothing without `--save-session`. */
  keepSession(unfinished: () => Iterable<Unfinished>): Session | undefined
  /** All that can be wrong with the command line has been found. With `-D`, the caller's command returns now. */
  onReady(): Promise<void>
}
