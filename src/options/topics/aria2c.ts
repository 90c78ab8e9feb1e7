// The options that only the command `aria2c` has.
import { LOG_LEVELS } from '../../util/debug-log.js'
import { client, download } from '../declare.js'
import { count, oneOf, path, text, toggle } from '../kinds.js'

/** Node's timers go no further. */
const MAX_SECONDS = 2_147_483
const period = count(0, MAX_SECONDS, 'seconds')

const SHOWN = { only: 'aria2c', harmless: true } as const
const HOOK = {
  only: 'aria2c',
  instead:
    'rootget runs no commands, but for the hooks on the command line of "rootget aria2c" or in aria2.conf',
} as const
const AS_DAEMON = { only: 'aria2c', instead: 'use "rootget daemon start" or "rootget aria2c"' } as const
const STOP = { only: 'aria2c', instead: 'stop rootget with SIGTERM, which keeps its progress' } as const

export const ARIA2C = {
  confPath: client(path('file'), 'the config file, in place of aria2.conf in ~/.aria2 or ~/.config/aria2', {
    only: 'aria2c',
    instead: 'use "rootget daemon start --config" or "rootget aria2c"',
    aria2Default: '~/.config/aria2/aria2.conf|~/.aria2/aria2.conf',
  }),
  noConf: client(toggle, 'read no config file', SHOWN),
  enableRpc: client(toggle, 'answer RPC calls, and go on until told to stop', AS_DAEMON),
  daemon: client(toggle, 'go on in the background', { ...AS_DAEMON, short: 'D' }),
  dryRun: download(toggle, 'ask whether each file is there, and save nothing', {
    only: 'aria2c',
    instead: 'use "rootget aria2c --dry-run", without RPC. "rootget inspect" shows what a target holds',
  }),
  saveSessionInterval: client(period, 'also write the session file this often', { ...SHOWN, default: '0' }),
  stop: client(count(0, undefined, 'seconds'), 'stop after this long', { ...STOP, default: '0' }),
  onDownloadStart: client(text('program'), 'run this when a download starts', HOOK),
  onDownloadPause: client(text('program'), 'run this when one is paused', HOOK),
  onDownloadComplete: client(text('program'), 'run this when one is complete', HOOK),
  onDownloadError: client(text('program'), 'run this when one fails', HOOK),
  onDownloadStop: client(text('program'), 'run this when one ends, if neither of those two is run', HOOK),
  consoleLogLevel: client(oneOf('level', LOG_LEVELS), 'the least that is printed', {
    ...SHOWN,
    default: 'notice',
  }),
  showConsoleReadout: client(toggle, 'print the progress line', { ...SHOWN, default: 'true' }),
  summaryInterval: client(count(0, undefined, 'seconds'), 'list the running downloads this often; 0 never', {
    ...SHOWN,
    default: '60',
  }),
  downloadResult: client(oneOf('form', ['default', 'full', 'hide']), 'the table at the end', {
    ...SHOWN,
    default: 'default',
  }),
  humanReadable: client(toggle, 'sizes in KiB and MiB, not in bytes', { ...SHOWN, default: 'true' }),
  stderr: client(toggle, 'print to standard error, not to standard output', SHOWN),
}
