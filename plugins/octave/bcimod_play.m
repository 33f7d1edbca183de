function trials = bcimod_play(endpoint, X, sfreq, names, event_samples, event_names)
  % Plays a recording to `bcimod serve` block by block, as a live host would.
  %
  %   trials = bcimod_play('tcp://127.0.0.1:5555', X, 160, {'C3', 'Cz', 'C4'}, [673 2001], {'T1', 'T2'})
  %
  % X is channels x samples, in microvolts, and event_samples count from 1. The result has a struct
  % for each trial, with its label and score. It needs Octave's zeromq package. docs/protocol.md
  % describes the messages.
  pkg load zeromq
  link.socket = zmq_socket(ZMQ_DEALER);
  closer = onCleanup(@() zmq_close(link.socket));
  zmq_connect(link.socket, endpoint);
  link.client = hash('md5', tempname());  % a token that no other client has
  link.seq = 0;
  link = ask(link, 'open', 'protocol', 1, 'sfreq', sfreq, 'ch_names', names);

  trials = {};
  for first = 1:16:columns(X)
    block = X(:, first:min(first + 15, end));
    events = {};
    for i = find(event_samples(:)' >= first & event_samples(:)' < first + columns(block))
      events{end + 1} = {event_samples(i) - first, event_names{i}};  % offsets count from 0
    end
    % block(:) runs down the columns, and so gives all channels of a sample before the next sample.
    [link, reply] = ask(link, 'block', 'dtype', 'float64', 'layout', 'interleaved', ...
                        'samples', columns(block), 'data', typecast(double(block(:)), 'uint8'), ...
                        'events', events);
    % Here reply.control would move the cursor, if reply.ok.
    trials = [trials, reply.trials];
  end
  ask(link, 'close');
  trials = [trials{:}];
end

function [link, reply] = ask(link, op, varargin)
  % Sends a request with the given keys and values, and waits for its reply.
  link.seq = link.seq + 1;
  pairs = [{'op', op, 'client', link.client, 'seq', link.seq}, varargin];
  packed = cellfun(@pack_value, pairs, 'UniformOutput', false);
  zmq_send(link.socket, [uint8(128 + numel(pairs) / 2), packed{:}]);
  if ~zmq_poll(link.socket, 10000)
    error('bcimod: no answer; is bcimod serve running?');
  end
  reply = unpack_value(zmq_recv(link.socket, 2^16), 1);
  if isfield(reply, 'error')
    error('bcimod: %s', reply.message);
  elseif isfield(reply, 'notices')
    cellfun(@(notice) warning('bcimod: %s', notice), reply.notices);
  end
end

function bytes = pack_value(value)
  % MessagePack for text, bytes, a cell array or a number.
  header = @(marker) [uint8(marker), fliplr(typecast(uint32(numel(value)), 'uint8'))];
  if ischar(value)
    bytes = [header(219), uint8(value)];
  elseif isa(value, 'uint8')
    bytes = [header(198), value(:)'];
  elseif iscell(value)
    items = cellfun(@pack_value, value, 'UniformOutput', false);
    bytes = [header(221), items{:}];
  else
    bytes = [uint8(203), fliplr(typecast(double(value), 'uint8'))];
  end
end

function [value, at] = unpack_value(bytes, at)
  % The MessagePack value at bytes(at), of the kinds that the server sends, and where the next is.
  marker = double(bytes(at));
  at = at + 1;
  n = mod(marker, 16 + 16 * (marker >= 160));  % the length of a short map, array or text
  widths = [1 2 4 8 1 2 4 2 4 2 4];
  sized = marker == [204:207, 217:223];
  if any(sized)  % an integer or a length follows
    n = polyval(double(bytes(at:at + widths(sized) - 1)), 256);
    at = at + widths(sized);
  end
  switch marker
    case num2cell(0:127)
      value = marker;
    case {204, 205, 206, 207}
      value = n;
    case 192
      value = [];
    case {194, 195}
      value = marker == 195;
    case 203
      value = typecast(bytes(at + 7:-1:at), 'double');
      at = at + 8;
    case num2cell([160:191, 217:219])
      value = char(bytes(at:at + n - 1));
      at = at + n;
    case num2cell([144:159, 220, 221])
      value = cell(1, n);
      for i = 1:n
        [value{i}, at] = unpack_value(bytes, at);
      end
    case num2cell([128:143, 222, 223])
      value = struct();
      for i = 1:n
        [key, at] = unpack_value(bytes, at);
        [value.(key), at] = unpack_value(bytes, at);
      end
    otherwise
      error('bcimod: cannot read the MessagePack type %d', marker);
  end
end
