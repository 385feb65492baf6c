package umbridge

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/http"
	"strings"
	"time"
)

const (
	loopback = "127.0.0.1"
	// shutdownGrace is the time that cancelled requests get to send their errors.
	shutdownGrace = 2 * time.Second
)

// Listen opens a TCP address. One without a host, such as "4242" or ":4242", is on
// the loopback interface, which only this machine can reach; to serve others, name
// an interface, or "0.0.0.0:4242" for all. With port 0 the system chooses a free
// port, which the listener's Addr gives.
func Listen(address string) (net.Listener, error) {
	full := address
	if !strings.Contains(address, ":") {
		full = ":" + address
	}
	host, port, err := net.SplitHostPort(full)
	if err != nil || port == "" || strings.Trim(port, "0123456789") != "" {
		return nil, inputError("%q is not an address; give a port, as in 4242, "+
			"or a host and a port, as in localhost:4242", address)
	}
	listener, err := net.Listen("tcp", net.JoinHostPort(cmp.Or(host, loopback), port))
	if err != nil {
		return nil, fmt.Errorf("%w; choose another address", err)
	}
	return listener, nil
}

// Serve answers requests until the context ends. It then cancels those under way,
// closes the listener, and returns nil.
func Serve(ctx context.Context, listener net.Listener, handler http.Handler) error {
	if listener == nil || handler == nil {
		return inputError("a server needs a listener and a handler, and one is nil")
	}
	server := &http.Server{
		Handler:           handler,
		BaseContext:       func(net.Listener) context.Context { return ctx },
		ReadHeaderTimeout: transferTimeout,
		IdleTimeout:       defaultTimeout,
	}
	stopped := make(chan error, 1)
	go func() { stopped <- server.Serve(listener) }()
	select {
	case err := <-stopped:
		return err
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownGrace)
	defer cancel()
	if server.Shutdown(grace) != nil {
		_ = server.Close() // clients that are still sending are cut off
	}
	<-stopped
	return nil
}
