// Where a command gets its swarm key.
import { swarmKeyIn } from '../net/peer/key/text.js'
import { readShortFile, textOf } from '../util/text-file.js'
import { withHome } from './paths.js'

const VARIABLE = 'ROOTGET_SWARM_KEY'
/** Errors leave the path out, since the key itself may have been typed in its place. */
const FILE = 'the file that --swarm-key names'

/** The key in the file at `path`, or else in the variable. An empty variable is refused: a script meant to set it. */
export function readSwarmKey(path: string | undefined): string | undefined {
  if (path !== undefined) return swarmKeyIn(textOf(readShortFile(withHome(path), FILE)), FILE)
  const text = process.env[VARIABLE]
  return text === undefined ? undefined : swarmKeyIn(text, VARIABLE)
}
