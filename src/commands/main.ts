import { addressSpaceCap, reservesLittle } from '../util/address-space.js'
import { keepThreadPoolAwake } from '../util/thread-pool.js'
import { reportError } from './common.js'
import { runProgram } from './run.js'

/** Every command ends the process itself. One that waits for what can no longer come must not pass for a success. */
function endAsStuck(): void {
  reportError(new Error('the command has stopped before its end, with nothing left to wait for'))
  process.exit()
}

/** Runs this process's command line. */
export async function main(): Promise<never> {
  process.once('beforeExit', endAsStuck)
  if (addressSpaceCap() !== undefined) {
    const { relaunch, endWithParent } = await import('./relaunch.js')
    if (!reservesLittle()) await relaunch()
    if (process.env.ROOTGET_PARENT) endWithParent()
  }
  keepThreadPoolAwake()
  const isAria2c = /(^|[\\/])aria2c(\.\w+)?$/.test(process.argv[1] ?? '')
  const args = [...(isAria2c ? ['aria2c'] : []), ...process.argv.slice(2)]
  return runProgram(args)
}
