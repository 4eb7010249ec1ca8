FROM python:3.13-slim
COPY app.py /app/
USER 1000:1000
ENV HOST=0.0.0.0
EXPOSE 8000
CMD ["python3", "/app/app.py"]
