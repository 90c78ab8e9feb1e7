import { download } from '../declare.js'
import { toggle } from '../kinds.js'

export const EXISTING = {
  repair: download(toggle, 'fetch only its damaged parts', {
    short: 'V',
    aria2: 'check-integrity',
    default: 'false',
  }),
  continue: download(toggle, 'take it as the start of this one', { short: 'c', default: 'false' }),
  allowOverwrite: download(toggle, 'replace it once the download is complete', { default: 'false' }),
  conditionalGet: download(toggle, "leave it as it is, unless the server's is newer"),
  remoteTime: download(toggle, "give a saved file the server's time, for the next comparison", {
    short: 'R',
  }),
  autoFileRenaming: download(toggle, 'save under a numbered name', {
    default: 'true',
    no: 'fail instead',
    only: 'daemon',
    harmless: true,
  }),
}
