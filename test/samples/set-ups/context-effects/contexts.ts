import { define, dynamic } from '../../../support/kit'
import { listenForPing } from '../../probes-on-page'

const shell = document.createElement('nav')
export const a = define('a', {
  lazy: (id) => id === 'late',
  modules: [
    dynamic('late', () => {
      globalThis.late = 1
      listenForPing(window)
    }),
  ],
  hooks: [
    {
      onContextStart() {
        globalThis.client = 'of the context'
        document.body.append(shell)
      },
      onContextClose() {
        document.body.removeChild(shell)
      },
    },
  ],
})
