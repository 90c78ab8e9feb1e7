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
  autoFileRenaming: download(toggle, 'save under a numbered name', {
    default: 'true',
    no: 'fail instead',
    only: 'daemon',
    harmless: true,
  }),
}
