// The connection to flextorch. Each message has a `kind`, which names its class in view.py.

const RETRY_MS = 1000;

// Calls handlers[kind] with each message, and handlers.closed when the program has gone. It then
// keeps trying, so that a page outlasts a restart. Returns a function that sends an answer.
export function connect(page, handlers) {
  let socket;
  const send = (answer) => {
    if (socket.readyState === WebSocket.OPEN) socket.send(JSON.stringify(answer));
  };
  const open = () => {
    socket = new WebSocket(`ws://${location.host}/socket/${page}`);
    socket.onmessage = (event) => {
      const message = JSON.parse(event.data);
      handlers[message.kind]?.(message, send);
    };
    socket.onclose = () => {
      handlers.closed();
      setTimeout(open, RETRY_MS);
    };
  };
  open();
  return send;
}
