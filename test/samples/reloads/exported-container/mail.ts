export const send = () => 'real'
export const from = 'shop'
export class Queue {
  size() {
    return 1
  }
}
