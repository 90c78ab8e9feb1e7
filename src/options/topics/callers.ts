// What programs that start aria2c rely on.
import { client } from '../declare.js'
import { count, path } from '../kinds.js'

export const CALLERS = {
  saveSession: client(path('list'), 'at the end, write what is unfinished as a list for -i', { only: 'get' }),
  stopWithProcess: client(
    count(0, 2 ** 31 - 1, 'pid'),
    'stop, and keep the progress, once this process has ended',
    {
      only: 'get',
    },
  ),
}
