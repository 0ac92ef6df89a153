package transaction

import "fmt"

// Redirect has another proxy, of the same transport, stand in for the one of [Config]. Dialogs
// go there too, so that they end if it does not know them.
func (nw *Network) Redirect(proxy string) (moved bool, err error) {
	to, err := FlowTo(proxy)
	switch first, _ := FlowTo(nw.cfg.Proxy); { // before any look-up
	case err != nil:
		return false, fmt.Errorf("SIP proxy: %w", err)
	case to.Transport != first.Transport:
		return false, fmt.Errorf("the SIP proxy %s takes another transport than %s", proxy, nw.cfg.Proxy)
	case to.Addr == nw.standingFor(nw.proxy.Addr):
		return false, nil
	}
	nw.standIn.Store(&to.Addr)
	nw.way.Store(nil)
	nw.leaveProxy()
	return true, nil
}

// standingFor returns what to dial for an address.
func (e *Endpoint) standingFor(address string) string {
	if to := e.standIn.Load(); to != nil && address == e.proxy.Addr {
		return *to
	}
	return address
}

// HasOtherProxies reports whether the proxy's name has several addresses.
func (nw *Network) HasOtherProxies() bool {
	l := nw.locator
	if l == nil {
		return false
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.targets) > 1
}

// NextProxy leaves one of several addresses that takes connections, but does not serve (RFC 3263 4.3).
func (nw *Network) NextProxy() {
	if !nw.HasOtherProxies() {
		return
	}
	l := nw.locator
	l.mu.Lock()
	current := l.current
	l.mu.Unlock()
	if current != "" {
		l.giveUp(current)
		nw.leaveProxy()
	}
}

func (nw *Network) leaveProxy() {
	nw.loop.Post(func() { delete(nw.names, nw.proxy.Addr) })
	nw.Abandon()
}
