package server

import (
	"context"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/shortdata"
)

// DataConfig sets up MCData short data.
type DataConfig struct {
	// MaxSize is the most octets in a message's content, signalling and key. Zero means 16,384.
	MaxSize int
	// Rate is how many messages a user may send in a second, averaged over ten. Zero means 10.
	Rate int
}

type dataState struct {
	machine *shortdata.Function
	alarm   *alarm
}

func (s *Server) startData(context.Context) (err error) {
	if !s.cfg.runs(FunctionData) {
		return nil
	}
	s.data.alarm = s.newAlarm(func() { s.tellData(shortdata.Tick{}, nil) })
	s.data.machine, err = shortdata.NewFunction(shortdata.FunctionConfig{
		Directory: s.dir, PSI: s.cfg.DataPSI, Host: s.cfg.Domain, MaxSize: s.cfg.Data.MaxSize, Rate: s.cfg.Data.Rate,
		Clients:    func(user string) []directory.Client { return s.clientsFor(user, callsetup.ServiceMCData) },
		Affiliates: func(group string) []directory.Client { return s.presence.machine.Affiliates(group, true) },
	})
	s.handle(route{method: callsetup.MethodMessage, match: shortdata.Serves, serve: func(in *incoming) {
		s.tellData(shortdata.ReceiveRequest{Client: in.from.client, Request: in.req}, in)
	}})
	return err
}

// tellData hands in an event, with the request that it is, if any.
func (s *Server) tellData(ev shortdata.Event, in *incoming) {
	outputs, _ := s.data.machine.Handle(time.Now(), ev) // only a client's events fail
	s.data.alarm.set(s.data.machine.Deadline())
	for _, o := range outputs {
		switch o := o.(type) {
		case shortdata.Respond:
			in.reply(o.Response)
		case shortdata.Send:
			answer := func(res *callsetup.Response) { s.tellData(shortdata.ReceiveResponse{ID: o.ID, Response: res}, nil) }
			if b := s.binding(o.To); b != nil {
				s.send(b, o.Request, answer)
			} else {
				s.fail(answer, 480)
			}
		}
	}
}
